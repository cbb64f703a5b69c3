package wire

import (
	"encoding/json"
	"strings"
)

// A scanner steps through JSON text that is known to be valid.
type scanner struct{ rest string }

// peek gives the first byte of the next token.
func (s *scanner) peek() byte {
	for s.rest[0] <= ' ' || s.rest[0] == ':' {
		s.rest = s.rest[1:]
	}
	return s.rest[0]
}

// more enters an array or object, or passes a comma in it, and reports whether a member follows. If none does, it
// leaves the array or object.
func (s *scanner) more() bool {
	if !isClosing(s.peek()) {
		s.rest = s.rest[1:]
	}
	if isClosing(s.peek()) {
		s.rest = s.rest[1:]
		return false
	}
	return true
}

func isClosing(mark byte) bool { return mark == ']' || mark == '}' }

// key reads a member's key, and gives it with and without its quotes.
func (s *scanner) key() (quoted, key string) {
	quoted = s.skip()
	return quoted, unquote(quoted)
}

func unquote(quoted string) (text string) {
	if !strings.Contains(quoted, `\`) {
		return quoted[1 : len(quoted)-1]
	}
	_ = json.Unmarshal([]byte(quoted), &text) // The text is valid.
	return text
}

// skip passes one value, and gives its text.
func (s *scanner) skip() string {
	s.peek()
	start := s.rest
	for depth := 0; ; {
		length := 1
		switch first := s.peek(); {
		case first == '[' || first == '{':
			depth++
		case isClosing(first):
			depth--
		case first == '"':
			length = stringLength(s.rest)
		case first != ',':
			length = scalarLength(s.rest)
		}
		s.rest = s.rest[length:]
		if depth == 0 {
			return start[:len(start)-len(s.rest)]
		}
	}
}

func stringLength(text string) int {
	end := 1
	for ; text[end] != '"'; end++ {
		if text[end] == '\\' {
			end++
		}
	}
	return end + 1
}

func scalarLength(text string) int {
	end := 1
	for end < len(text) && text[end] > ' ' && text[end] != ',' && !isClosing(text[end]) {
		end++
	}
	return end
}
