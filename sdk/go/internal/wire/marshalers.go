package wire

import (
	"bytes"
	"encoding"
	"encoding/json"
	"reflect"
	"time"
	"unicode/utf8"

	"reprise/internal/fields"
)

// inspectMarshaler trusts a type that writes itself, except in the ways that are known to lose data.
func inspectMarshaler(v reflect.Value) *fault {
	switch t := v.Type(); {
	case t == reflect.TypeFor[time.Time]():
		return inspectTime(v.Interface().(time.Time))
	case t == reflect.TypeFor[json.RawMessage]() && !utf8.Valid(v.Bytes()):
		return inspectText(string(v.Bytes()))
	case isBig(t, "Float"):
		return inspectBigFloat(v)
	case t.Kind() == reflect.Struct:
		return inspectPromotion(v)
	}
	return nil
}

func inspectTime(instant time.Time) *fault {
	if year := instant.Year(); year < 0 || year > 9999 {
		return refuse("RFC 3339 has no year %d; send the time as Unix seconds", year)
	}
	if _, offset := instant.Zone(); offset%60 != 0 {
		return refuse("RFC 3339 would drop the seconds of the zone's offset, which moves the time; use its UTC()")
	}
	return nil
}

// inspectBigFloat is needed because a big.Float is read with 64 bits of precision, whatever it was written with.
func inspectBigFloat(v reflect.Value) *fault {
	type bigFloat interface {
		encoding.TextMarshaler
		encoding.TextUnmarshaler
		Text(format byte, precision int) string
	}
	sent := v.Addr().Interface().(bigFloat)
	read := reflect.New(v.Type()).Interface().(bigFloat)
	text, err := sent.MarshalText()
	if err != nil || read.UnmarshalText(text) != nil || read.Text('p', 0) != sent.Text('p', 0) {
		return refuse("the big.Float would be read back as another number; use a big.Rat, or send it as text")
	}
	return nil
}

// inspectPromotion finds a struct that has its method from an embedded field, and so is written as that field alone.
func inspectPromotion(v reflect.Value) *fault {
	t := v.Type()
	for i := range t.NumField() {
		embedded := t.Field(i)
		if !embedded.Anonymous || !embedded.IsExported() {
			continue
		}
		if !writesItself(embedded.Type) && !writesItself(reflect.PointerTo(embedded.Type)) {
			continue
		}
		if hasNil(embedded.Type) && v.Field(i).IsNil() || !bytes.Equal(marshal(v), marshal(v.Field(i))) {
			continue
		}
		for j := range t.NumField() {
			other := t.Field(j)
			if j != i && other.Tag.Get("json") != "-" && !fields.IsBookkeeping(other.Type) && !v.Field(j).IsZero() {
				return refuse("the field %s of %s would be lost, because the embedded %s writes the whole struct; "+
					"give the embedded field a name", other.Name, t, embedded.Type)
			}
		}
		return new(inspector).value(v.Field(i))
	}
	return nil
}

// restoresItself is true of a struct whose UnmarshalJSON computes its unexported fields from the others.
func restoresItself(v reflect.Value) bool {
	read, ok := reflect.New(v.Type()).Interface().(json.Unmarshaler)
	if !ok || !v.CanInterface() || read.UnmarshalJSON(marshal(v)) != nil {
		return false
	}
	return reflect.DeepEqual(reflect.ValueOf(read).Elem().Interface(), v.Interface())
}

// marshal leaves an error for the real encoding to report.
func marshal(v reflect.Value) []byte {
	if v.CanAddr() {
		v = v.Addr()
	}
	text, _ := json.Marshal(v.Interface())
	return text
}
