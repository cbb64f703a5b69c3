package reprise

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"reflect"
	"testing"

	"reprise/internal/host"
)

func expect[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestKindIsTheFirstExportedType(t *testing.T) {
	missing := &fs.PathError{Op: "open", Path: "a", Err: fs.ErrNotExist}
	expect(t, Kind(errors.New("plain")), "error")
	expect(t, Kind(NoRetry(fmt.Errorf("reading: %w", missing))), "PathError")
	expect(t, Kind(&url.Error{Err: missing}), "url.Error")
	expect(t, Kind(&url.Error{Err: NewFailure("Declined", "no")}), "Declined")
}

func TestAWrappedFailureKeepsItsCause(t *testing.T) {
	cause := host.Operation(7)
	failed := host.Failure{Kind: "timeout", Message: "too slow", Details: "1", Stack: "here", Cause: &cause}
	wrapped := fmt.Errorf("charging: %w", fromHost(&failed))
	expect(t, errors.Is(wrapped, ErrTimeout), true)
	expect(t, errors.Is(wrapped, ErrCanceled), false)
	failed.Message = "charging: too slow"
	expect(t, *toHost(wrapped), failed)
}

func TestErrorsAreRetriedUnlessMarked(t *testing.T) {
	expect(t, toHost(errors.New("flaky")).Retryable, true)
	expect(t, toHost(fmt.Errorf("outer: %w", NoRetry(NewFailure("Declined", "no")))).Retryable, false)
	expect(t, NoRetry(nil), nil)
}

func TestBrokenTextDoesNotReachTheHost(t *testing.T) {
	expect(t, toHost(errors.New("bad \xff byte")).Message, "bad \uFFFD byte")
}
