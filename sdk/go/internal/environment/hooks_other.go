//go:build !wasip1

package environment

// Workflow code runs only in WebAssembly. This lets editors and `go test` compile the package elsewhere.
var installHooks func()
