package host

import (
	"unsafe"

	"reprise/internal/abi"
)

// A daemon of the first release cannot link the imports in this file. They are not methods of Imports, so that the
// linker leaves out those that a program does not call.

// Emit adds a value to a stream.
func Emit(stream, value string) { emit(stream, value) }

// RetryAfter names the delay before the step's next attempt.
func RetryAfter(delay string) { retryAfter(delay) }

// CallbackURL makes a URL for a channel or an ask.
func CallbackURL(name, options string) string {
	url := abi.Result[abi.Span]()
	defer abi.Release()
	callbackURL(name, options, unsafe.Pointer(url))
	return url.String()
}

//go:wasmimport reprise:workflow/context@1.0.0 emit
func emit(stream, value string)

//go:wasmimport reprise:workflow/context@1.0.0 retry-after
func retryAfter(delay string)

//go:wasmimport reprise:workflow/durable@1.0.0 callback-url
func callbackURL(name, options string, result unsafe.Pointer)
