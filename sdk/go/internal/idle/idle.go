// Package idle tells when every other goroutine is blocked, which is when the SDK may block in the host.
//
// Go has no public way to ask, so this reads the runtime's own state. WebAssembly has one thread, so the answer stays
// true until the caller acts on it.
package idle

import (
	"math"
	"runtime"
	"time"
)

// An Instant is a reading of the monotonic clock, in nanoseconds.
type Instant int64

// Never is the deadline when no timer is set.
const Never Instant = math.MaxInt64

// Remaining is the time until the instant.
func (i Instant) Remaining() time.Duration { return time.Duration(i - nanotime()) }

// Wait runs the other goroutines until all are blocked, and gives the deadline of Go's next timer.
func Wait() Instant {
	for previous := Never; ; {
		runtime.Gosched()
		// A goroutine that waits for the collector is not runnable, but it will be.
		if hasRunnable() || collectorPhase != 0 {
			continue
		}
		deadline := nextTimer()
		if deadline == Never || (deadline == previous && deadline.Remaining() > 0) {
			return deadline
		}
		// The timer may be the scavenger's, which must not end up in a journal. If so, this moves it or ends it.
		previous = deadline
		hurryScavenger()
	}
}

// Wakes reports whether the action unblocks a goroutine. The action must not allocate, which could wake the collector.
func Wakes(action func()) bool {
	Wait()
	action()
	return hasRunnable()
}
