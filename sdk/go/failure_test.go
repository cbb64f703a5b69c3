package reprise

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"reflect"
	"slices"
	"strings"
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

func TestAFailureKeepsWhatItWrapsAndJoins(t *testing.T) {
	missing := &fs.PathError{Op: "open", Path: "a", Err: fs.ErrNotExist}
	declined := NewFailure("Declined", "no").WithDetails(402)
	crossed := AsFailure(NoRetry(fmt.Errorf("closing: %w", errors.Join(missing, declined, ErrTimeout))))
	crossed = AsFailure(fmt.Errorf("passing it on: %w", crossed))

	members := crossed.Unwrap()[0].(*Failure).Unwrap()
	expect(t, len(members), 3)
	expect(t, Kind(members[0]), "PathError")
	expect(t, members[0].(*Failure).Unwrap()[0].Error(), fs.ErrNotExist.Error())
	expect(t, string(members[1].(*Failure).Details), "402")
	expect(t, errors.Is(crossed, ErrTimeout), true)
	expect(t, errors.Is(crossed, ErrCanceled), false)
	expect(t, AsFailure(errors.New("plain")).Stack, "")
}

func TestRelatedErrorsAreBounded(t *testing.T) {
	_, related := splitStack(AsFailure(errors.Join(slices.Repeat([]error{fs.ErrClosed}, 100)...)).Stack)
	expect(t, len(related.Errors), maxRelatedErrors)
	expect(t, related.Omitted, 100-maxRelatedErrors)
}

func TestAFailureOutlivesBadDetails(t *testing.T) {
	failure := NewFailure("Declined", "no").WithDetails([]string{"\xff"})
	expect(t, failure.Kind, "Declined")
	expect(t, strings.Contains(failure.Message, "at `[0]`"), true)
}

func TestErrorsAreRetriedUnlessMarked(t *testing.T) {
	expect(t, toHost(errors.New("flaky")).Retryable, true)
	expect(t, toHost(fmt.Errorf("outer: %w", NoRetry(NewFailure("Declined", "no")))).Retryable, false)
	expect(t, NoRetry(nil), nil)
}

func TestBrokenTextDoesNotReachTheHost(t *testing.T) {
	expect(t, toHost(errors.New("bad \xff byte")).Message, "bad \uFFFD byte")
}
