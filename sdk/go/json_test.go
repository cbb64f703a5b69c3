package reprise

import "testing"

func TestValuesPassThroughUnchanged(t *testing.T) {
	for _, text := range []string{`null`, `""`, `[9223372036854775807,1.10]`, `{"<é>":"🦀"}`} {
		loose, err := decode[any](text, "it")
		expect(t, err, nil)
		expect(t, encode(loose), text)
		raw, err := decode[JSON](text, "it")
		expect(t, err, nil)
		expect(t, encode(raw), text)
	}
	expect(t, encode(JSON(nil)), "null")
}

func TestNullIsNotZero(t *testing.T) {
	_, err := decode[int]("null", "the input")
	expect(t, err.Error(), "the input is null, but its type is int; use a pointer to allow null")
	_, err = decode[*int]("null", "the input")
	expect(t, err, nil)
	_, err = decode[None]("null", "the input")
	expect(t, err, nil)
}

func TestInputThatDoesNotDecodeIsFinal(t *testing.T) {
	_, err := decode[int](`"seven"`, "the input")
	expect(t, Kind(err), "invalid")
	expect(t, toHost(err).Retryable, false)
}

func TestTheHostMayWriteNullInItsOwnFields(t *testing.T) {
	_, err := decode[Answer[bool]](`{"answer": true, "by": null, "time": "2030-01-01T00:00:00Z"}`, "it")
	expect(t, err, nil)
	_, err = decode[Answer[bool]](`{"answer": null}`, "it")
	expect(t, Kind(err), "invalid")
	_, err = decode[Failed[int]](`{"input": 1, "failure": {"kind": "A", "stack": null}}`, "it")
	expect(t, err, nil)
}
