package wire

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"math/big"
	"math/rand"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/quick"
	"time"
)

type holder[T any] struct {
	Items []T `json:"items"`
}

func held[T any](item T) holder[T] { return holder[T]{[]T{item}} }

type (
	money struct {
		Currency string
		cents    int
	}
	cached struct {
		sync.Mutex
		Name  string
		cache int `json:"-"`
	}
	Buyer  struct{ ID int }
	Seller struct{ ID int }
	deal   struct {
		Buyer
		Seller
	}
	stamped struct {
		time.Time
		Note string
	}
	node   struct{ Next *node }
	parity int
)

func (p parity) MarshalText() ([]byte, error) { return []byte{'0' + byte(p%2)}, nil }

type word struct {
	Text   string
	length int
}

func (w *word) UnmarshalJSON(text []byte) error {
	type plain word
	err := json.Unmarshal(text, (*plain)(w))
	w.length = len(w.Text)
	return err
}

func expectRefusal(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Errorf("got %v, want an error with %q", err, phrase)
	}
}

func TestWhatWouldChangeIsRefusedWithItsPath(t *testing.T) {
	loop := &node{}
	loop.Next = loop
	for phrase, value := range map[string]any{
		"`items[0]`: the unexported field cents": held(money{"EUR", 5}),
		"`items[0]`: the error errors.":          held(errors.New("lost")),
		"the error context.":                     context.DeadlineExceeded,
		"`items[0]`: the text is not valid":      held("\xff"),
		"`[\"\\xff\"]`: the text is not valid":   map[string]int{"\xff": 1},
		"JSON: the text is not valid":            json.RawMessage("\"\xff\""),
		"`rate.items[0]`: JSON has no NaN":       map[string]any{"rate": held(math.NaN())},
		"JSON has no +Inf":                       float32(math.Inf(1)),
		"JSON has no func()":                     held(func() {}),
		"another field is also named \"ID\"":     deal{Buyer{1}, Seller{2}},
		"the field Note of wire.stamped":         stamped{time.Unix(1, 0), "lost"},
		"a pointer to a nil *int":                held(new(*int)),
		"contains itself":                        loop,
		"a float64 cannot be the key":            map[float64]int{1: 1},
		"two keys are both written as \"1\"":     map[parity]int{1: 1, 3: 3},
		"no year 10000":                          time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC),
		"seconds of the zone's offset":           time.Unix(0, 0).In(time.FixedZone("LMT", 3208)),
		"`a`: only a pointer to a big.Int":       map[string]big.Int{"a": *big.NewInt(1)},
		"use a big.Rat":                          big.NewFloat(0.1),
	} {
		_, err := Encode(value)
		expectRefusal(t, err, phrase)
	}
}

func TestWhatLosesNothingIsWritten(t *testing.T) {
	locked := &cached{Name: "a", cache: 1}
	locked.Lock()
	for want, value := range map[string]any{
		`{"Currency":"EUR"}`:     money{Currency: "EUR"},
		`{"Name":"a"}`:           locked,
		`{"Text":"ab"}`:          word{"ab", 2},
		`{"Total":7}`:            struct{ Total big.Int }{*big.NewInt(7)},
		`"0.5"`:                  *big.NewFloat(0.5),
		`"1970-01-01T00:00:01Z"`: stamped{Time: time.Unix(1, 0).UTC()},
		`{"items":[null]}`:       held[error](nil),
		`null`:                   new([]int),
		`{"a":null}`:             map[string]any{"a": nil},
	} {
		if got, err := Encode(value); got != want {
			t.Errorf("got %s and %v, want %s", got, err, want)
		}
	}
}

func decodeError[T any](text string) error {
	_, err := Decode[T](text, "it")
	return err
}

func TestWhatWouldBeReadAsAnotherValueIsRefused(t *testing.T) {
	for phrase, err := range map[string]error{
		"`items[1]`: it is null":          decodeError[holder[int]](`{"x": [{"]": "\""}], "items": [1, null]}`),
		"its type is time.Time":           decodeError[time.Time](`null`),
		"`ID`: it is null":                decodeError[*Buyer](`{"ID": null}`),
		"`items[0]`: it has 3 elements":   decodeError[holder[[2]int]](`{"items": [[1, 2, 3]]}`),
		"it has 0 elements":               decodeError[[2]int](` [ ] `),
		`"id" and "ID" both set`:          decodeError[Buyer](`{"id": 1, "ID": 2}`),
		`"1" and "01" are the same int`:   decodeError[map[int]int](`{"1": 1, "01": 2}`),
		"round the integer 9007199254740": decodeError[float64](`9007199254740993`),
		`lone surrogate \ud83e`:           decodeError[any](`["\ud83e\udd80", "\ud83e"]`),
	} {
		expectRefusal(t, err, phrase)
	}
	type optional struct {
		Note string `json:"note,omitempty"`
	}
	if err := errors.Join(
		decodeError[optional](`{"note": null}`),
		decodeError[[]float64](`[9007199254740994, 123456789012345680000, 0.10000000000000001]`),
		decodeError[string](`"\\ud83e \ud83e\udd80"`),
	); err != nil {
		t.Error(err)
	}
}

// generated has the types that testing/quick can fill.
type generated struct {
	Buyer
	Id       uint64
	Flag     bool
	Small    int8
	Quoted   int64 `json:"quoted,string"`
	Single   float32
	Double   *float64
	Text     string
	Bytes    []byte
	Span     time.Duration
	Grid     [2][]uint16
	ByText   map[string]*Seller
	ByNumber map[int64][1]string
}

type sample struct {
	Generated generated
	Float     float64
	Time      time.Time
	Wide      big.Int
	Address   netip.Addr
	Loose     any
}

func TestAnySupportedValueSurvives(t *testing.T) {
	for seed := range int64(1000) {
		random := rand.New(rand.NewSource(seed))
		filled, _ := quick.Value(reflect.TypeFor[generated](), random)
		sent := sample{
			Generated: filled.Interface().(generated),
			Float:     math.Ldexp(random.Float64()-0.5, random.Intn(2000)-1000),
			Time:      time.Unix(random.Int63n(1<<37), random.Int63n(1e9)).UTC(),
			Address:   netip.AddrFrom4([4]byte{byte(seed)}),
		}
		sent.Wide.Lsh(big.NewInt(random.Int63()|1), uint(random.Intn(200)))
		sent.Loose = []any{json.Number(sent.Wide.String()), nil, map[string]any{sent.Generated.Text: true}}

		text, err := Encode(sent)
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if read, err := Decode[sample](text, "it"); err != nil || !reflect.DeepEqual(read, sent) {
			t.Fatalf("seed %d: %v\nsent %+v\nread %+v", seed, err, sent, read)
		}
	}
}
