package reprise

import (
	"errors"
	"strings"
	"time"

	"reprise/internal/host"
)

// RetryAfter names the delay before the next attempt of the step that returns the error, in place of its backoff. The
// delay is a duration, a time, or the text of a Retry-After header. It adds no attempt, and leaves nil alone.
func RetryAfter[Delay time.Duration | time.Time | string](err error, delay Delay) error {
	if err == nil {
		return nil
	}
	next := &nextDelay{report: host.RetryAfter}
	switch delay := any(delay).(type) {
	case time.Duration:
		next.text = encode(max(delay, 0).Seconds())
	case time.Time:
		next.text = encode(delay.UTC().Format(time.RFC3339Nano))
	case string:
		next.text = encode(strings.ToValidUTF8(delay, "\uFFFD"))
	}
	// A failure stays a *Failure, for callers that assert its type.
	if failure, ok := err.(*Failure); ok {
		copied := *failure
		copied.delay = next
		return &copied
	}
	return delayed{err, next}
}

// NextDelay gives the delay that [RetryAfter] has put in the error's chain, or nil. A duration is a number of seconds.
// The failure that workflow code gets has none.
func NextDelay(err error) JSON {
	if next := findDelay(err); next != nil {
		return JSON(next.text)
	}
	return nil
}

type nextDelay struct {
	text string
	// Only RetryAfter names the host's import. So a component that never calls it lacks the import, and still runs on
	// an older daemon.
	report func(text string)
}

type delayed struct {
	error
	delay *nextDelay
}

func (d delayed) Unwrap() error { return d.error }

func findDelay(err error) *nextDelay {
	if marked := (delayed{}); errors.As(err, &marked) {
		return marked.delay
	}
	if failure := (*Failure)(nil); errors.As(err, &failure) {
		return failure.delay
	}
	return nil
}
