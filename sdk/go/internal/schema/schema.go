// Package schema describes Go's types in JSON Schema 2020-12, as encoding/json writes and reads them.
package schema

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"time"

	"reprise/internal/fields"
)

// A Schema is a JSON Schema. An empty one allows any value.
type Schema = map[string]any

// OfInput describes what decodes into the type. No field is required, since a missing one keeps its zero value.
func OfInput(t reflect.Type) Schema { return describe(t, false) }

// OfOutput describes what the type encodes as.
func OfOutput(t reflect.Type) Schema { return describe(t, true) }

func describe(t reflect.Type, isOutput bool) Schema {
	b := builder{isOutput: isOutput, open: map[reflect.Type]bool{}, recursive: map[reflect.Type]string{}, defs: Schema{}}
	schema := b.schema(t)
	if len(b.defs) > 0 {
		schema["$defs"] = b.defs
	}
	return schema
}

type builder struct {
	isOutput bool
	// open holds the types that are being described.
	open map[reflect.Type]bool
	// recursive gives the key in defs of each type that contains itself.
	recursive map[reflect.Type]string
	defs      Schema
}

func (b *builder) schema(t reflect.Type) Schema {
	if b.open[t] && b.recursive[t] == "" {
		b.recursive[t] = fmt.Sprint("type", len(b.recursive)+1)
	}
	if b.recursive[t] == "" {
		b.open[t] = t.Name() != ""
		schema := b.inline(t)
		delete(b.open, t)
		if b.recursive[t] == "" {
			return schema
		}
		b.defs[b.recursive[t]] = schema
	}
	return Schema{"$ref": "#/$defs/" + b.recursive[t]}
}

func (b *builder) inline(t reflect.Type) Schema {
	switch {
	case t.Kind() == reflect.Pointer:
		return nullable(b.schema(t.Elem()))
	case t == reflect.TypeFor[time.Time]():
		return Schema{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[json.Number]():
		return Schema{"type": "number"}
	case implements[json.Marshaler](t) || implements[json.Unmarshaler](t):
		return Schema{}
	case b.isOutput && implements[encoding.TextMarshaler](t), !b.isOutput && implements[encoding.TextUnmarshaler](t):
		return Schema{"type": "string"}
	}

	switch t.Kind() {
	case reflect.Bool:
		return Schema{"type": "boolean"}
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return Schema{"type": "integer"}
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64, reflect.Uintptr:
		return Schema{"type": "integer", "minimum": 0}
	case reflect.Float32, reflect.Float64:
		return Schema{"type": "number"}
	case reflect.String:
		return Schema{"type": "string"}
	case reflect.Slice:
		element := t.Elem()
		isCustom := implements[json.Marshaler](element) || implements[encoding.TextMarshaler](element)
		if element.Kind() == reflect.Uint8 && !isCustom {
			return nullable(Schema{"type": "string", "contentEncoding": "base64"})
		}
		return nullable(Schema{"type": "array", "items": b.schema(element)})
	case reflect.Array:
		return Schema{"type": "array", "items": b.schema(t.Elem()), "minItems": t.Len(), "maxItems": t.Len()}
	case reflect.Map:
		return nullable(Schema{"type": "object", "additionalProperties": b.schema(t.Elem())})
	case reflect.Struct:
		return b.object(t)
	default:
		return Schema{}
	}
}

func (b *builder) object(t reflect.Type) Schema {
	properties := Schema{}
	var required []string
	for _, field := range fields.Of(t).Written {
		switch {
		case !field.IsQuoted:
			properties[field.Key] = b.schema(field.Type)
		case field.Type.Kind() == reflect.Pointer:
			properties[field.Key] = nullable(Schema{"type": "string"})
		default:
			properties[field.Key] = Schema{"type": "string"}
		}
		if b.isOutput && !field.IsOptional {
			required = append(required, field.Key)
		}
	}
	schema := Schema{"type": "object", "properties": properties}
	if t.Name() != "" {
		schema["title"] = t.Name()
	}
	if len(required) > 0 {
		schema["required"] = required
	}
	return schema
}

func implements[Interface any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[Interface]())
}

func nullable(schema Schema) Schema {
	if name, ok := schema["type"].(string); ok {
		schema["type"] = []string{name, "null"}
	}
	if schema["$ref"] != nil {
		return Schema{"anyOf": []Schema{schema, {"type": "null"}}}
	}
	return schema
}
