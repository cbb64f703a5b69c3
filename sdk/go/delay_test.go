package reprise

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"time"
)

func TestADelaySurvivesWrappingAndChangesNothingElse(t *testing.T) {
	cause := &fs.PathError{Op: "open", Path: "x", Err: errors.New("busy")}
	err := RetryAfter(cause, 1500*time.Millisecond)
	expect(t, AsFailure(err), AsFailure(cause))
	expect(t, string(NextDelay(fmt.Errorf("loading: %w", err))), "1.5")
	expect(t, string(NextDelay(RetryAfter(err, "120"))), `"120"`)
	expect(t, string(NextDelay(RetryAfter(err, time.Unix(0, 0)))), `"1970-01-01T00:00:00Z"`)
	expect(t, AsFailure(RetryAfter(NoRetry(cause), time.Second)).Retryable, false)
	expect(t, RetryAfter(nil, time.Second), nil)
}

func TestADelayIsPutOnACopyOfAFailureAndIsNotStored(t *testing.T) {
	shared := NewFailure("Busy", "try later")
	delayed := RetryAfter(shared, time.Second).(*Failure)
	expect(t, string(NextDelay(delayed.WithDetails(1))), "1")
	expect(t, string(NextDelay(shared)), "")
	expect(t, encode(delayed), encode(shared))
}
