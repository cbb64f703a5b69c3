package wire

import (
	"encoding"
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"time"

	"reprise/internal/fields"
)

// A reader goes over text that has decoded into a type, and finds what encoding/json changed or dropped in silence.
type reader struct{ scanner }

func hasNil(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Map || kind == reflect.Slice
}

// isNullable is false where encoding/json would take null for zero.
func isNullable(t reflect.Type) bool {
	if t == reflect.TypeFor[time.Time]() || isBig(t, "Int") {
		return false
	}
	return hasNil(t) || implements[json.Unmarshaler](reflect.PointerTo(t))
}

// isTakenWhole is true of a type that reads itself, and of the SDK's own structs, in which the host writes null for
// what is absent.
func isTakenWhole(t reflect.Type) bool {
	if !mayHaveMethods(t) {
		return false
	}
	isOurs := t.PkgPath() == "reprise" || t.PkgPath() == "reprise/client"
	if isOurs && t.Kind() == reflect.Struct && !strings.Contains(t.Name(), "[") {
		return true
	}
	pointer := reflect.PointerTo(t)
	return implements[json.Unmarshaler](pointer) || implements[encoding.TextUnmarshaler](pointer)
}

func (r *reader) value(t reflect.Type) *fault {
	first := r.peek()
	if first == 'n' && !isNullable(t) {
		return refuse("it is null, but its type is %s; use a pointer to allow null", t)
	}
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch kind := t.Kind(); {
	case first == 'n' || isTakenWhole(t):
	case first == '[' && (kind == reflect.Slice || kind == reflect.Array):
		return r.elements(t)
	case first == '{' && kind == reflect.Map:
		return r.entries(t)
	case first == '{' && kind == reflect.Struct:
		return r.structure(t)
	case kind == reflect.Float64:
		return inspectFloat(r.skip())
	case kind == reflect.String || kind == reflect.Interface:
		return inspectEscapes(r.skip())
	}
	r.skip()
	return nil
}

func (r *reader) elements(t reflect.Type) *fault {
	count := 0
	for ; r.more(); count++ {
		if t.Kind() == reflect.Array && count >= t.Len() {
			r.skip()
		} else if found := r.value(t.Elem()); found != nil {
			return found.atIndex(count)
		}
	}
	if t.Kind() == reflect.Array && count != t.Len() {
		return refuse("it has %d elements, but its type is %s; use a slice to allow any number", count, t)
	}
	return nil
}

func (r *reader) entries(t reflect.Type) *fault {
	// Several texts, such as "1" and "01", can decode into one key, unless the keys are plain strings.
	var taken map[any]string
	if t.Key().Kind() != reflect.String || mayHaveMethods(t.Key()) {
		taken = map[any]string{}
	}
	for r.more() {
		quoted, key := r.key()
		if found := inspectEscapes(quoted); found != nil {
			return found.atKey(key)
		}
		if taken != nil {
			decoded := decodeKey(t.Key(), quoted)
			if earlier, ok := taken[decoded]; ok {
				return refuse("the keys %q and %q are the same %s; remove one", earlier, key, t.Key())
			}
			taken[decoded] = key
		}
		if found := r.value(t.Elem()); found != nil {
			return found.atKey(key)
		}
	}
	return nil
}

func decodeKey(t reflect.Type, quoted string) any {
	key := reflect.New(t)
	if _, ok := key.Interface().(encoding.TextUnmarshaler); ok && json.Unmarshal([]byte(quoted), key.Interface()) == nil {
		return key.Elem().Interface()
	}
	if number, err := strconv.ParseInt(unquote(quoted), 10, 64); err == nil && t.Kind() != reflect.String {
		return number
	}
	return quoted
}

func (r *reader) structure(t reflect.Type) *fault {
	layout := fields.Of(t)
	keys := make([]string, len(layout.Written))
	for r.more() {
		_, key := r.key()
		position := layout.Find(key)
		if position < 0 {
			r.skip()
			continue
		}
		field := &layout.Written[position]
		if earlier := keys[position]; earlier != "" {
			return refuse("the keys %q and %q both set the field %s; remove one", earlier, key, field.Name)
		}
		keys[position] = key
		if r.peek() == 'n' && (field.OmitsZero || field.Tag.Get("wire") == "nullable") {
			r.skip()
		} else if found := r.value(field.Type); found != nil {
			return found.atKey(key)
		}
	}
	return nil
}

// inspectFloat refuses an integer that a float64 cannot hold. Go and JavaScript write a large float as its shortest
// digits and then zeros, so that spelling is exact too.
func inspectFloat(number string) *fault {
	const safeDigits = 15
	if len(number) <= safeDigits || strings.ContainsAny(number, `.eE"`) {
		return nil
	}
	nearest, _ := strconv.ParseFloat(number, 64)
	if number == strconv.FormatFloat(nearest, 'f', 0, 64) || number == strconv.FormatFloat(nearest, 'f', -1, 64) {
		return nil
	}
	return refuse("a float64 would round the integer %s; use an integer type or json.Number", number)
}

// inspectEscapes refuses half of a surrogate pair, which encoding/json would replace with U+FFFD.
func inspectEscapes(text string) *fault {
	const escapeLength = len(`\ud800`)
	for {
		start := strings.IndexByte(text, '\\')
		if start < 0 {
			return nil
		}
		text = text[start:]
		switch half := surrogateHalf(text); {
		case half == 0:
			text = text[len(`\n`):]
		case half == highSurrogate && surrogateHalf(text[escapeLength:]) == lowSurrogate:
			text = text[2*escapeLength:]
		default:
			return refuse("the text has the lone surrogate %s; send whole characters", text[:escapeLength])
		}
	}
}

const highSurrogate, lowSurrogate = 0xd800, 0xdc00

// surrogateHalf says which half of a surrogate pair the text begins with, or gives 0.
func surrogateHalf(text string) uint64 {
	digits, ok := strings.CutPrefix(text, `\u`)
	if !ok {
		return 0
	}
	unit, _ := strconv.ParseUint(digits[:4], 16, 16)
	if half := unit &^ 0x3ff; half == highSurrogate || half == lowSurrogate {
		return half
	}
	return 0
}
