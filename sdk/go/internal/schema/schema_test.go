package schema

import (
	"encoding/json"
	"net/netip"
	"reflect"
	"testing"
	"time"
)

type (
	tree struct{ Children []*tree }

	stamp struct {
		At     time.Time
		Hidden int
		Twice  int
	}
	other struct{ Twice int }
	order struct {
		stamp
		*other
		Hidden  string `json:",omitempty"`
		Big     int64  `json:"big,string"`
		Skipped func() `json:"-"`
		private chan int
	}
)

func TestSchemasFollowEncodingJSON(t *testing.T) {
	for _, each := range []struct {
		value  any
		wanted string
	}{
		{new(uint8), `{"minimum":0,"type":["integer","null"]}`},
		{[]byte{}, `{"contentEncoding":"base64","type":["string","null"]}`},
		{map[string]any{}, `{"additionalProperties":{},"type":["object","null"]}`},
		{[1]netip.Addr{}, `{"items":{"type":"string"},"maxItems":1,"minItems":1,"type":"array"}`},
		{json.RawMessage{}, `{}`},
		{make(chan int), `{}`},
		{order{}, `{"properties":{"At":{"format":"date-time","type":"string"},"Hidden":{"type":"string"},` +
			`"big":{"type":"string"}},"required":["At","big"],"title":"order","type":"object"}`},
		{tree{}, `{"$defs":{"type1":{"properties":{"Children":{"items":{"anyOf":[{"$ref":"#/$defs/type1"},` +
			`{"type":"null"}]},"type":["array","null"]}},"required":["Children"],"title":"tree","type":"object"}},` +
			`"$ref":"#/$defs/type1"}`},
	} {
		got, err := json.Marshal(OfOutput(reflect.TypeOf(each.value)))
		if err != nil || string(got) != each.wanted {
			t.Errorf("for a %T, got %s, %v", each.value, got, err)
		}
	}
}
