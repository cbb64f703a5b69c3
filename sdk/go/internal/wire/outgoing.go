package wire

import (
	"encoding"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"reprise/internal/fields"
)

// cycleDepth is the depth from which an inspector looks for a value that contains itself.
const cycleDepth = 64

// An inspector finds the parts of a value that encoding/json would drop, change or refuse.
type inspector struct {
	depth int
	open  map[reference]bool
}

type reference struct {
	address uintptr
	length  int
	of      reflect.Type
}

// cannotFail is true of booleans and integers that have no methods.
func cannotFail(t reflect.Type) bool { return t.Kind() <= reflect.Uintptr && !mayHaveMethods(t) }

func (in *inspector) value(v reflect.Value) *fault {
	if !v.IsValid() {
		return nil
	}
	t := v.Type()
	if mayHaveMethods(t) && t.Kind() != reflect.Interface && v.CanInterface() {
		if v.CanAddr() && writesItself(reflect.PointerTo(t)) || writesItself(t) {
			return inspectMarshaler(v)
		}
	}
	switch v.Kind() {
	case reflect.String:
		return inspectText(v.String())
	case reflect.Float32, reflect.Float64:
		if number := v.Float(); math.IsNaN(number) || math.IsInf(number, 0) {
			return refuse("JSON has no %v; use a nil pointer, or send the number as text", number)
		}
	case reflect.Complex64, reflect.Complex128, reflect.Chan, reflect.Func, reflect.UnsafePointer:
		return refuse("JSON has no %s; use another type, or tag the field `json:\"-\"`", t)
	case reflect.Interface:
		// Nobody reads the value of an interface back as a pointer, so a pointer to nil loses nothing here.
		if held := v.Elem(); held.Kind() == reflect.Pointer {
			return in.referent(held)
		}
		return in.value(v.Elem())
	case reflect.Pointer:
		if isWrittenAsNull(v.Elem()) {
			return refuse("a pointer to a nil %s would be read back as a nil pointer; point to a value", t.Elem())
		}
		return in.referent(v)
	case reflect.Slice, reflect.Map:
		return in.referent(v)
	case reflect.Array:
		return in.elements(v)
	case reflect.Struct:
		return in.structure(v)
	}
	return nil
}

func inspectText(text string) *fault {
	if !utf8.ValidString(text) {
		return refuse("the text is not valid UTF-8; use []byte, or strings.ToValidUTF8")
	}
	return nil
}

func isWrittenAsNull(v reflect.Value) bool {
	return v.IsValid() && hasNil(v.Type()) && v.IsNil() && !writesItself(reflect.PointerTo(v.Type()))
}

// referent inspects what a pointer, slice or map refers to.
func (in *inspector) referent(v reflect.Value) *fault {
	in.depth++
	defer func() { in.depth-- }()
	if in.depth > cycleDepth {
		this := reference{address: v.Pointer(), of: v.Type()}
		if v.Kind() == reflect.Slice {
			this.length = v.Len()
		}
		if in.open[this] {
			return refuse("the value contains itself; refer to it by an id, or tag the field `json:\"-\"`")
		}
		if in.open == nil {
			in.open = map[reference]bool{}
		}
		in.open[this] = true
		defer delete(in.open, this)
	}
	switch v.Kind() {
	case reflect.Slice:
		return in.elements(v)
	case reflect.Map:
		return in.entries(v)
	default:
		return in.value(v.Elem())
	}
}

func (in *inspector) elements(v reflect.Value) *fault {
	if cannotFail(v.Type().Elem()) {
		return nil
	}
	for i := range v.Len() {
		if found := in.value(v.Index(i)); found != nil {
			return found.atIndex(i)
		}
	}
	return nil
}

func (in *inspector) entries(v reflect.Value) *fault {
	keyType := v.Type().Key()
	isInteger := reflect.Int <= keyType.Kind() && keyType.Kind() <= reflect.Uintptr
	isCustom := keyType.Kind() != reflect.String && implements[encoding.TextMarshaler](keyType)
	if keyType.Kind() != reflect.String && !isInteger && !isCustom {
		return refuse("a %s cannot be the key of a JSON object; use text or integers, or a slice of pairs", keyType)
	}
	var taken map[string]bool
	if isCustom {
		taken = map[string]bool{}
	}
	for entry := v.MapRange(); entry.Next(); {
		key := entry.Key()
		found := inspectKey(key, taken)
		if found == nil {
			found = in.value(entry.Value())
		}
		if found != nil {
			return found.atKey(fmt.Sprint(key))
		}
	}
	return nil
}

// inspectKey gets the texts of the earlier keys in taken, or nil if the keys do not write themselves.
func inspectKey(key reflect.Value, taken map[string]bool) *fault {
	if key.Kind() == reflect.String {
		return inspectText(key.String())
	}
	if taken == nil || !key.CanInterface() || hasNil(key.Type()) && key.IsNil() {
		return nil
	}
	text, err := key.Interface().(encoding.TextMarshaler).MarshalText()
	if err != nil {
		return refuse("%v", err)
	}
	if taken[string(text)] {
		return refuse("two keys are both written as %q; give each its own text, or use a slice of pairs", text)
	}
	taken[string(text)] = true
	if found := inspectMarshaler(key); found != nil {
		return found
	}
	return inspectText(string(text))
}

func (in *inspector) structure(v reflect.Value) *fault {
	t := v.Type()
	if fields.IsBookkeeping(t) {
		return nil
	}
	layout := fields.Of(t)
	if len(layout.Written) == 0 && implements[error](reflect.PointerTo(t)) {
		return refuse("the error %s would be written as {}; send its Error() text, or reprise.AsFailure of it", t)
	}
	if lost := firstSet(v, layout.Unexported); lost != nil && !isProtobuf(layout) && !restoresItself(v) {
		if writesItself(reflect.PointerTo(t)) {
			return refuse("only a pointer to a %s writes itself; use *%[1]s", t)
		}
		return refuse("the unexported field %s of %s would be lost; export it, tag it `json:\"-\"`, or give the "+
			"type MarshalJSON and UnmarshalJSON", lost.Name, t)
	}
	if lost := firstSet(v, layout.Hidden); lost != nil {
		return refuse("the field %s of %s would be lost, because another field is also named %q; give each its own "+
			"name in a `json` tag", lost.Name, t, lost.Key)
	}
	for i := range layout.Written {
		field := &layout.Written[i]
		member, err := v.FieldByIndexErr(field.Index)
		if err != nil || field.OmitsZero && member.IsZero() {
			continue
		}
		if found := in.value(member); found != nil {
			return found.atKey(field.Key)
		}
	}
	return nil
}

// firstSet gives the first of the fields that holds data, or nil.
func firstSet(v reflect.Value, candidates []fields.Field) *fields.Field {
	for i := range candidates {
		field := &candidates[i]
		member, err := v.FieldByIndexErr(field.Index)
		if err == nil && !member.IsZero() && !fields.IsBookkeeping(field.Type) {
			return field
		}
	}
	return nil
}

// isProtobuf is true of a generated message, whose unexported fields are caches that nobody can tag.
func isProtobuf(layout *fields.Layout) bool {
	return slices.ContainsFunc(layout.Unexported, func(field fields.Field) bool {
		return strings.HasPrefix(field.Type.PkgPath(), "google.golang.org/protobuf/")
	})
}
