//go:build wasip1

package abi

import "unsafe"

const (
	pageSize  = 64 << 10
	alignment = 8 // the largest that any type needs
)

var arena struct {
	start      unsafe.Pointer
	size, used uintptr
	holders    int
	// Until this is set, the caller is the WASI adapter, which keeps what it gets.
	inService bool
}

func init() { arena.inService = true }

// Hold keeps what the host has put in the arena until the matching [Release].
func Hold() { arena.holders++ }

// Release lets the arena be used again, once no goroutine is copying from it.
func Release() {
	if arena.holders--; arena.holders == 0 {
		arena.used = 0
	}
}

// Result is [Hold], and gives room for an import's result. A goroutine's stack would not do, because it can move.
func Result[T any]() *T {
	Hold()
	return (*T)(allocate(unsafe.Sizeof(*new(T))))
}

func allocate(size uintptr) unsafe.Pointer {
	size = roundUp(size, alignment)
	if arena.start == nil || arena.used+size > arena.size {
		// The old arena may still be in use, and is abandoned. Doubling bounds the waste.
		arena.size = roundUp(max(size+pageSize, 2*arena.size), pageSize)
		arena.start, arena.used = sbrk(arena.size), 0
	}
	arena.used += size
	return unsafe.Add(arena.start, arena.used-size)
}

func roundUp(size, unit uintptr) uintptr { return (size + unit - 1) &^ (unit - 1) }

// The host resizes only to transcode text, which UTF-8 never needs.
//
//go:wasmexport cabi_realloc
func realloc(_ unsafe.Pointer, _, _, size uintptr) unsafe.Pointer {
	if !arena.inService {
		return sbrk(size)
	}
	return allocate(size)
}

//go:linkname sbrk runtime.sbrk
func sbrk(size uintptr) unsafe.Pointer
