// Package wire reads and writes values as JSON text, in the same way for workflows, steps and clients.
package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"unicode/utf8"
)

// Encode writes the value, or refuses one that would not arrive as it left. A json.RawMessage passes through unchanged,
// and the host checks its syntax.
func Encode[T any](value T) (string, error) { return encode(reflect.ValueOf(&value).Elem()) }

func encode(variable reflect.Value) (string, error) {
	value := variable.Interface()
	if raw, ok := value.(json.RawMessage); ok && len(raw) > 0 && utf8.Valid(raw) {
		return string(raw), nil
	}
	found := inspect(variable.Type(), reflect.ValueOf(value))
	if found != nil {
		// Methods such as those of big.Int have pointer receivers, and encoding/json finds them only behind a pointer.
		pointer := reflect.New(reflect.TypeOf(value))
		pointer.Elem().Set(reflect.ValueOf(value))
		if found = inspect(variable.Type(), pointer.Elem()); found != nil {
			return "", fmt.Errorf("cannot write a %T as JSON%s: %s", value, found.place(), found.reason)
		}
		value = pointer.Interface()
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return "", fmt.Errorf("cannot write a %T as JSON: %w", variable.Interface(), err)
	}
	if !utf8.Valid(text.Bytes()) {
		return "", fmt.Errorf("cannot write a %T as JSON: a MarshalJSON method wrote invalid UTF-8", variable.Interface())
	}
	return strings.TrimSuffix(text.String(), "\n"), nil
}

// inspect checks a value that was declared with the given type.
func inspect(declared reflect.Type, v reflect.Value) *fault {
	if declared.Kind() == reflect.Interface && v.Kind() == reflect.Pointer {
		return new(inspector).referent(v)
	}
	return new(inspector).value(v)
}

// Decode reads the text. An error begins with what, which names the value.
func Decode[T any](text, what string) (value T, err error) {
	if raw, ok := any(&value).(*json.RawMessage); ok {
		*raw = json.RawMessage(text)
		return value, nil
	}
	if strings.TrimSpace(text) == "null" && !isNullable(reflect.TypeFor[T]()) {
		return value, fmt.Errorf("%s is null, but its type is %T; use a pointer to allow null", what, value)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber() // an `any` would otherwise round integers above 2^53
	if err := decoder.Decode(&value); err != nil {
		return *new(T), fmt.Errorf("%s does not decode: %w", what, err)
	}
	check := reader{scanner{text}}
	if found := check.value(reflect.TypeFor[T]()); found != nil {
		return *new(T), fmt.Errorf("%s does not decode%s: %s", what, found.place(), found.reason)
	}
	return value, nil
}

// An Option is any of package reprise's options, as the client sees it.
type Option interface {
	// AddTo sets the option in a JSON object.
	AddTo(members map[string]any)
}
