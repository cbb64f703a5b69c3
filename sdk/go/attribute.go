package reprise

import "reprise/internal/host"

// An Attribute is the key of a T. Each run has its own value, which its states and handlers share and clients can read.
//
//	const plan reprise.Attribute[string] = "plan"
type Attribute[T any] string

// Lookup gives the value, and whether it is set. It fails if the value is not a T.
func (a Attribute[T]) Lookup() (value T, ok bool, err error) {
	text := host.Host.Get(string(a))
	if text == "" {
		return value, false, nil
	}
	value, err = decode[T](text, "attribute `"+string(a)+"`")
	return value, err == nil, err
}

// Get gives the value, or zero if it is not set.
func (a Attribute[T]) Get() (T, error) {
	value, _, err := a.Lookup()
	return value, err
}

// Set writes the value, which commits with the rest of the turn.
func (a Attribute[T]) Set(value T) { host.Host.Set(string(a), encode(value)) }

// Update changes the value, starting from zero, and gives the new one. No other turn can come between.
func (a Attribute[T]) Update(change func(T) T) (T, error) {
	value, err := a.Get()
	if err != nil {
		return value, err
	}
	value = change(value)
	a.Set(value)
	return value, nil
}

// Remove removes the value.
func (a Attribute[T]) Remove() { host.Host.Set(string(a), "") }

// Initially sets the attribute of a new run before it begins.
func (a Attribute[T]) Initially(value T) RunOption {
	return option{"attributes", object{string(a): value}}
}

// Searchable has a workflow index the attribute.
func (a Attribute[T]) Searchable(index Search) WorkflowOption {
	return option{"search", object{string(a): index}}
}

// A Search says how an attribute is indexed.
type Search string

// The kinds of index.
const (
	SearchKeyword     Search = "keyword"      // text that is matched whole
	SearchKeywordList Search = "keyword_list" // a list of keywords
	SearchText        Search = "text"         // text that is matched by its words
	SearchInteger     Search = "integer"
	SearchFloat       Search = "float"
	SearchBoolean     Search = "boolean"
	SearchTime        Search = "time"
)
