package reprise

import (
	"testing"
	"time"
)

func TestTheManifestHoldsAllThatWasDeclared(t *testing.T) {
	declared = registry{}
	same := func(n int) (int, error) { return n, nil }
	NewStep("charge", same, Retries(1), RetryDelay(1500*time.Millisecond), RetryForever())
	order := NewMachine[int, int]("order", Human(), Channels(Channel[string]("address")),
		Attribute[string]("plan").Searchable(SearchKeyword), Attribute[int]("cents").Searchable(SearchInteger))
	refund := NewState[Failed[int]](order, "refund")
	order.Define(func(int) (Decision, error) { return DeadEnd(), nil }, Next(order), Recover(refund))
	refund.Define(func(Failed[int]) (Decision, error) { return DeadEnd(), nil })
	NewQuery(order, "total", same)

	expect(t, declared.manifest("shop").text(), `{"name":"shop",`+
		`"steps":[{"name":"charge","options":{"retries":"unlimited","retry_delay":1.5}}],`+
		`"workflows":[{"actor":false,"handlers":[{"kind":"query","name":"total"}],"name":"order",`+
		`"search":{"cents":"integer","plan":"keyword"},"start":"order",`+
		`"states":[{"kind":"human","name":"order","next":["order"],"recover":"refund"},{"name":"refund"}]}]}`)
}

func TestCheckingInputRunsNothing(t *testing.T) {
	declared = registry{}
	forbidden := func(int) (int, error) { t.Error("it ran"); return 0, nil }
	NewUpdate(NewWorkflow("count", forbidden), "add", forbidden)

	expect(t, exports{}.CheckInput("count", "count", "1"), "")
	expect(t, exports{}.CheckInput("count", "add", "1"), "")
	expect(t, exports{}.CheckInput("count", "add", "[]"),
		"the input does not decode: json: cannot unmarshal array into Go value of type int")
	expect(t, exports{}.CheckInput("count", "gone", "1"), "the component has no state `gone`")
}

func TestAMessageMustFitItsChannel(t *testing.T) {
	declared = registry{}
	same := func(text string) (string, error) { return text, nil }
	poll := NewWorkflow("poll", same, Channels(Channel[bool]("votes")), Channels(Channel[bool]("shadowed")))
	NewQuery(poll, "channel:shadowed", same)

	expect(t, exports{}.CheckInput("poll", "channel:votes", "true"), "")
	expect(t, exports{}.CheckInput("poll", "channel:votes", `"yes"`),
		"the message does not decode: json: cannot unmarshal string into Go value of type bool")
	expect(t, exports{}.CheckInput("poll", "channel:shadowed", `"yes"`), "")

	schemas := declared.schemas()["workflows"].(object)["poll"].(object)
	expect(t, encode(schemas["channels"]),
		`{"shadowed":{"message":{"type":"boolean"}},"votes":{"message":{"type":"boolean"}}}`)
}
