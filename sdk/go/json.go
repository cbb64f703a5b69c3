package reprise

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
)

// JSON holds any value as its text, so that it passes through unchanged.
type JSON = json.RawMessage

// None is the input or output of a function that has none. It is written as null, and reads any value.
type None struct{}

// MarshalJSON writes null.
func (None) MarshalJSON() ([]byte, error) { return []byte("null"), nil }

// UnmarshalJSON ignores the value.
func (*None) UnmarshalJSON([]byte) error { return nil }

// encode panics on a value that JSON cannot hold, since no retry or handling would mend that.
func encode(value any) string {
	if raw, ok := value.(JSON); ok && len(raw) > 0 {
		return string(raw) // the host checks it
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(invalid("cannot write a %T as JSON: %v", value, err))
	}
	return strings.TrimSuffix(text.String(), "\n")
}

// decode reads the text. If that fails, the error says that it was what.
func decode[T any](text, what string) (value T, err error) {
	if raw, ok := any(&value).(*JSON); ok {
		*raw = JSON(text)
		return value, nil
	}
	if strings.TrimSpace(text) == "null" && !isNullable[T]() {
		return value, invalid("%s is null, but its type is %T; use a pointer to allow null", what, value)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber() // an `any` would otherwise round integers above 2^53
	if err := decoder.Decode(&value); err != nil {
		return *new(T), invalid("%s does not decode: %v", what, err)
	}
	return value, nil
}

// isNullable is false where encoding/json would take null for zero in silence.
func isNullable[T any]() bool {
	if _, decides := any((*T)(nil)).(json.Unmarshaler); decides {
		return true
	}
	kind := reflect.TypeFor[T]().Kind()
	return kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Map || kind == reflect.Slice
}
