//go:build !wasip1

package wasi

import "net/http"

// RoundTrip is Go's own outside WebAssembly, so that `go test` can run a step's function.
var RoundTrip = http.DefaultTransport.RoundTrip
