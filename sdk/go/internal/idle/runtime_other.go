//go:build !wasip1

package idle

// Workflow code runs only in WebAssembly. These let editors and `go test` compile it elsewhere.
var (
	hasRunnable         func() bool
	nextTimer, nanotime func() Instant
	collectorPhase      uint32
	hurryScavenger      func()
)
