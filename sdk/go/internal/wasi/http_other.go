//go:build !wasip1

package wasi

import "net/http"

// RoundTrip is Go's own outside WebAssembly, for native steps and `go test`.
var RoundTrip = http.DefaultTransport.RoundTrip
