//go:build wasip1

// Package abi lays values out as the component model's canonical ABI does.
//
// The host puts what it passes in memory that it gets from cabi_realloc, and no import may be called meanwhile. An
// allocation on Go's heap could start the collector, which reads the clock and runs other goroutines. So that memory
// comes from an arena outside the heap, and values are copied out of it.
package abi

import (
	"strings"
	"structs"
	"unsafe"
)

// A Span is a string or a list.
type Span struct {
	_       structs.HostLayout
	address uint32
	length  uint32
}

// A Variant is a tag, and room for the largest of its cases. Options and results are variants: tag 1 is some, or error.
type Variant[Largest any] struct {
	_       structs.HostLayout
	Tag     uint8
	Payload Largest
}

// Case views a variant's payload as one of its smaller cases.
func Case[T, Largest any](variant *Variant[Largest]) *T {
	return (*T)(unsafe.Pointer(&variant.Payload))
}

// Items views a list. The view is valid until [Release].
func Items[T any](list Span) []T {
	return unsafe.Slice((*T)(unsafe.Add(nil, list.address)), list.length)
}

// String copies the text to Go's heap.
func (s Span) String() string {
	return string(Items[byte](s))
}

// Text copies an optional string, and gives "" for none.
func Text(option Variant[Span]) string {
	if option.Tag == 0 {
		return ""
	}
	return option.Payload.String()
}

// lent keeps the result of an export alive, and off the stack, until the host has read it.
var lent []unsafe.Pointer

// Enter begins an export. It frees the result of the previous one, and copies the arguments to Go's heap.
func Enter(arguments ...*string) {
	lent = nil
	Hold()
	defer Release()
	for _, argument := range arguments {
		*argument = strings.Clone(*argument)
	}
}

// Lend makes a value the result of an export.
func Lend[T any](value T) unsafe.Pointer {
	lent = append(lent, unsafe.Pointer(&value))
	return unsafe.Pointer(&value)
}

// LendList makes a list part of the result of an export.
func LendList[T any](items []T) Span {
	first := unsafe.Pointer(unsafe.SliceData(items))
	lent = append(lent, first)
	return Span{address: uint32(uintptr(first)), length: uint32(len(items))}
}

// LendString makes text part of the result of an export.
func LendString(text string) Span {
	return LendList(unsafe.Slice(unsafe.StringData(text), len(text)))
}

// LendOption is [LendString] for an optional string, where "" is none.
func LendOption(text string) Variant[Span] {
	if text == "" {
		return Variant[Span]{}
	}
	return Variant[Span]{Tag: 1, Payload: LendString(text)}
}
