package reprise

import "testing"

func TestABinaryRequestPassesUnchanged(t *testing.T) {
	text := `{"method":"PUT","headers":{"x-tag":"1"},"query":"","body":null,"body_base64":"/wAB","payload":null}`
	request, err := decode[InboundRequest[JSON]](text, "the message")
	expect(t, err, nil)
	expect(t, []any{request.Bytes(), request.Header("X-Tag")}, []any{[]byte{0xff, 0, 1}, "1"})
	expect(t, encode(request), text)
}

func TestACallbackURLNeedsAChannelOfRequests(t *testing.T) {
	defer func() { expect(t, Kind(recover().(error)), "invalid") }()
	Channel[struct{ Cents int }]("paid").CallbackURL()
}
