package wire

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxPathSegments keeps the path of a deeply nested value readable.
const maxPathSegments = 32

// A fault says why a value is refused, and where.
type fault struct {
	reason string
	// path runs from the inside out, since it grows as the fault is passed up.
	path []string
}

func refuse(format string, arguments ...any) *fault {
	return &fault{reason: fmt.Sprintf(format, arguments...)}
}

func (f *fault) atIndex(index int) *fault {
	f.path = append(f.path, "["+strconv.Itoa(index)+"]")
	return f
}

func (f *fault) atKey(key string) *fault {
	isOdd := func(r rune) bool { return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) }
	if key == "" || strings.ContainsFunc(key, isOdd) {
		f.path = append(f.path, "["+strconv.Quote(key)+"]")
	} else {
		f.path = append(f.path, "."+key)
	}
	return f
}

// place gives " at `items[2].price`", or nothing for the whole value.
func (f *fault) place() string {
	if len(f.path) == 0 {
		return ""
	}
	path := slices.Clone(f.path)
	slices.Reverse(path)
	if len(path) > maxPathSegments {
		path = append(path[:maxPathSegments], "…")
	}
	return " at `" + strings.TrimPrefix(strings.Join(path, ""), ".") + "`"
}

func implements[Interface any](t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[Interface]())
}

func writesItself(t reflect.Type) bool {
	return implements[json.Marshaler](t) || implements[encoding.TextMarshaler](t)
}

// mayHaveMethods spares most types the search for their methods.
func mayHaveMethods(t reflect.Type) bool {
	return t.PkgPath() != "" || t.Kind() == reflect.Struct
}

// isBig knows the types of math/big by name, so that a component need not link that package.
func isBig(t reflect.Type, name string) bool {
	return t.PkgPath() == "math/big" && t.Name() == name
}
