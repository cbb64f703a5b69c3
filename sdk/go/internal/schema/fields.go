package schema

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// A field is a member of the JSON object that a struct is written as.
type field struct {
	reflect.StructField
	name string
	// depth counts the embedded structs around the field.
	depth                          int
	isTagged, isOptional, isQuoted bool
}

// jsonFields lists a struct's members. Of those with one name, encoding/json takes the least deeply embedded, then the
// tagged one, and none if that leaves a tie.
func jsonFields(t reflect.Type) []field {
	candidates := collect(nil, t, false)
	var chosen []field
	for i, candidate := range candidates {
		wins := true
		for j, rival := range candidates {
			if i != j && rival.name == candidate.name && !candidate.beats(rival) {
				wins = false
			}
		}
		if wins {
			chosen = append(chosen, candidate)
		}
	}
	return chosen
}

func (f field) beats(rival field) bool {
	if f.depth != rival.depth {
		return f.depth < rival.depth
	}
	return f.isTagged && !rival.isTagged
}

// collect lists the fields of t and of the structs that it embeds. outer holds the structs that embed t.
func collect(outer []reflect.Type, t reflect.Type, behindPointer bool) []field {
	if slices.Contains(outer, t) {
		return nil
	}
	var fields []field
	for i := range t.NumField() {
		member := t.Field(i)
		tag := member.Tag.Get("json")
		base := member.Type
		isPointer := base.Kind() == reflect.Pointer
		if isPointer {
			base = base.Elem()
		}
		isEmbeddedStruct := member.Anonymous && base.Kind() == reflect.Struct
		if tag == "-" || (!member.IsExported() && !isEmbeddedStruct) {
			continue
		}

		parts := strings.Split(tag, ",")
		name, flags := parts[0], parts[1:]
		if isEmbeddedStruct && name == "" {
			fields = append(fields, collect(append(outer, t), base, behindPointer || isPointer)...)
			continue
		}
		isScalar := base.Kind() <= reflect.Float64 || base.Kind() == reflect.String
		fields = append(fields, field{
			StructField: member,
			name:        cmp.Or(name, member.Name),
			depth:       len(outer),
			isTagged:    name != "",
			isOptional:  behindPointer || slices.Contains(flags, "omitempty") || slices.Contains(flags, "omitzero"),
			isQuoted:    isScalar && slices.Contains(flags, "string"),
		})
	}
	return fields
}
