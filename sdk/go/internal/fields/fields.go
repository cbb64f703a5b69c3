// Package fields says which fields of a struct encoding/json writes, and under which names.
package fields

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// A Field belongs to a struct, or to one that it embeds. Its Index leads there from the outermost struct.
type Field struct {
	reflect.StructField
	// Key is its name in the JSON object.
	Key string
	// IsOptional is true if the object may lack it, and OmitsZero if its own tag is the reason.
	IsOptional, OmitsZero bool
	IsQuoted              bool
	isTagged              bool
}

// A Layout sorts a struct's fields by what becomes of them. It leaves out those that are tagged "-".
type Layout struct {
	Written []Field
	// Hidden fields lose their name to another.
	Hidden     []Field
	Unexported []Field
}

var layouts sync.Map

// Of describes a struct. Of the fields with one name, encoding/json takes the least deeply embedded, then the tagged
// one, and none if that leaves a tie.
func Of(t reflect.Type) *Layout {
	if known, ok := layouts.Load(t); ok {
		return known.(*Layout)
	}
	layout := &Layout{}
	candidates := layout.collect(nil, nil, t, false)
	for i, candidate := range candidates {
		wins := true
		for j := range candidates {
			if rival := &candidates[j]; i != j && rival.Key == candidate.Key && !candidate.beats(rival) {
				wins = false
			}
		}
		if wins {
			layout.Written = append(layout.Written, candidate)
		} else {
			layout.Hidden = append(layout.Hidden, candidate)
		}
	}
	layouts.Store(t, layout)
	return layout
}

// Find gives the position in Written of the field that a key decodes into, or -1. An exact match wins over one that
// differs in case.
func (l *Layout) Find(key string) int {
	for i := range l.Written {
		if l.Written[i].Key == key {
			return i
		}
	}
	return slices.IndexFunc(l.Written, func(field Field) bool { return strings.EqualFold(field.Key, key) })
}

func (f *Field) beats(rival *Field) bool {
	if len(f.Index) != len(rival.Index) {
		return len(f.Index) < len(rival.Index)
	}
	return f.isTagged && !rival.isTagged
}

// collect lists the exported fields of t and of the structs that it embeds, and notes the unexported ones. outer holds
// the structs that embed t, and index leads to t.
func (l *Layout) collect(outer []reflect.Type, index []int, t reflect.Type, behindPointer bool) []Field {
	if slices.Contains(outer, t) {
		return nil
	}
	var fields []Field
	for i := range t.NumField() {
		member := t.Field(i)
		member.Index = append(slices.Clip(index), i)
		tag := member.Tag.Get("json")
		base := member.Type
		isPointer := base.Kind() == reflect.Pointer
		if isPointer {
			base = base.Elem()
		}
		isEmbeddedStruct := member.Anonymous && base.Kind() == reflect.Struct
		if tag == "-" {
			continue
		}
		if !member.IsExported() && !isEmbeddedStruct {
			l.Unexported = append(l.Unexported, Field{StructField: member})
			continue
		}

		parts := strings.Split(tag, ",")
		name, flags := parts[0], parts[1:]
		if isEmbeddedStruct && name == "" {
			if !IsBookkeeping(base) {
				fields = append(fields, l.collect(append(outer, t), member.Index, base, behindPointer || isPointer)...)
			}
			continue
		}
		isScalar := base.Kind() <= reflect.Float64 || base.Kind() == reflect.String
		omitsZero := slices.Contains(flags, "omitempty") || slices.Contains(flags, "omitzero")
		fields = append(fields, Field{
			StructField: member,
			Key:         cmp.Or(name, member.Name),
			IsOptional:  behindPointer || omitsZero,
			OmitsZero:   omitsZero,
			IsQuoted:    isScalar && slices.Contains(flags, "string"),
			isTagged:    name != "",
		})
	}
	return fields
}

// IsBookkeeping is true of a type that holds none of a value's data, such as a lock.
func IsBookkeeping(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.PkgPath() == "sync" && slices.Contains([]string{"Mutex", "RWMutex", "Once", "WaitGroup"}, t.Name())
}
