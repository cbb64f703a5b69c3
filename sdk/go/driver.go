package reprise

import (
	"time"

	"reprise/internal/host"
	"reprise/internal/idle"
)

// drive runs workflow code in a goroutine, and ends the turn whenever that one and all that it started are blocked.
func drive[T any](code func() (T, error)) (result T, err error) {
	returned := false
	go func() {
		defer abortOnPanic()
		result, err = code()
		returned = true
	}()
	defer putBackUnread()

	var wakeUp alarm
	for {
		deadline := idle.Wait()
		if returned {
			return result, err
		}
		wakeUp.set(deadline)
		id, outcome, canceled := host.Host.Next()
		if canceled == nil {
			deliver(id, outcome)
			continue
		}
		stopped, cancel := inOrder(open), fromHost(canceled)
		if !idle.Wakes(func() { failAll(stopped, cancel) }) {
			return result, cancel // nobody could be told, as in time.Sleep
		}
	}
}

func putBackUnread() {
	for _, op := range inOrder(unread) {
		op.cancel()
	}
}

// An alarm is the durable timer that stands for the earliest of Go's own, so that time.Sleep, time.After and contexts
// race the run's operations.
type alarm struct {
	deadline idle.Instant
	timer    *operation
}

func (a *alarm) set(deadline idle.Instant) {
	if a.timer != nil {
		if deadline == a.deadline && !a.timer.isFinished() {
			return
		}
		a.timer.cancel()
	}
	*a = alarm{deadline: deadline}
	if deadline != idle.Never {
		// Each read moves the clock a little. Whole milliseconds hide that from the journal.
		after := (max(deadline.Remaining(), 1) + time.Millisecond - 1).Truncate(time.Millisecond)
		a.timer = After(after).operation
	}
}
