// Package wire reads and writes values as JSON text, in the same way for workflows, steps and clients.
package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
)

// Encode writes the value. A json.RawMessage passes through unchanged, and the host checks it.
func Encode(value any) (string, error) {
	if raw, ok := value.(json.RawMessage); ok && len(raw) > 0 {
		return string(raw), nil
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return "", fmt.Errorf("cannot write a %T as JSON: %w", value, err)
	}
	return strings.TrimSuffix(text.String(), "\n"), nil
}

// Decode reads the text. An error begins with what, which names the value.
func Decode[T any](text, what string) (value T, err error) {
	if raw, ok := any(&value).(*json.RawMessage); ok {
		*raw = json.RawMessage(text)
		return value, nil
	}
	if strings.TrimSpace(text) == "null" && !isNullable[T]() {
		return value, fmt.Errorf("%s is null, but its type is %T; use a pointer to allow null", what, value)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber() // an `any` would otherwise round integers above 2^53
	if err := decoder.Decode(&value); err != nil {
		return *new(T), fmt.Errorf("%s does not decode: %w", what, err)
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

// An Option is any of package reprise's options, as the client sees it.
type Option interface {
	// AddTo sets the option in a JSON object.
	AddTo(members map[string]any)
}
