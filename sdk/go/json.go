package reprise

import (
	"encoding/json"

	"reprise/internal/wire"
)

// JSON holds any value as its text, so that it passes through unchanged.
type JSON = json.RawMessage

// None is the input or output of a function that has none. It is written as null, and reads any value.
type None struct{}

// MarshalJSON writes null.
func (None) MarshalJSON() ([]byte, error) { return []byte("null"), nil }

// UnmarshalJSON ignores the value.
func (*None) UnmarshalJSON([]byte) error { return nil }

// encode panics on a value that would not arrive as it left, since no retry or handling would fix that.
func encode[T any](value T) string {
	text, err := wire.Encode(value)
	if err != nil {
		panic(invalid("%v", err))
	}
	return text
}

// decode reads the text. If that fails, the error says that it was what.
func decode[T any](text, what string) (T, error) {
	value, err := wire.Decode[T](text, what)
	if err != nil {
		return value, invalid("%v", err)
	}
	return value, nil
}
