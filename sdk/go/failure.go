package reprise

import (
	"errors"
	"fmt"
	"reflect"
	"runtime"
	"strings"
	"unicode"

	"reprise/internal/host"
	"reprise/internal/wire"
)

// A Failure is an error that has crossed the host, or will. Return it as it is or wrapped with %w, so that
// `reprise resume` knows which step to try again.
type Failure struct {
	// Kind is one of the host's kinds, such as "timeout", or the name of an error type.
	Kind    string `json:"kind"`
	Message string `json:"message"`
	// Retryable is false if a step that fails with this gets no further attempts.
	Retryable bool `json:"retryable"`
	// Details is a value for whoever handles the failure.
	Details JSON   `json:"details,omitempty"`
	Stack   string `json:"stack,omitempty"`

	cause *host.Operation `json:"-"`
	delay *nextDelay      `json:"-"`
}

// For errors.Is, which compares failures by their kind.
var (
	// ErrCanceled says that this run, or the run that was awaited, was canceled.
	ErrCanceled error = &Failure{Kind: "canceled", Message: "canceled"}
	// ErrTimeout says that a step, ask or run took too long.
	ErrTimeout error = &Failure{Kind: "timeout", Message: "timed out"}
	// ErrAbandoned is the result of a future after [Future.Cancel].
	ErrAbandoned error = &Failure{Kind: "abandoned", Message: "the workflow canceled the operation that it waits for"}
)

// NewFailure makes a failure after which a step is tried again. It notes the caller's place as its stack.
func NewFailure(kind, message string) *Failure {
	_, file, line, _ := runtime.Caller(1)
	return &Failure{Kind: kind, Message: message, Retryable: true, Stack: fmt.Sprintf("at %s:%d", file, line)}
}

func invalid(format string, arguments ...any) *Failure {
	return &Failure{Kind: "invalid", Message: fmt.Sprintf(format, arguments...)}
}

// WithDetails gives a copy that carries the value. If JSON cannot hold the value, the copy's message says so.
func (f *Failure) WithDetails(details any) *Failure {
	detailed := *f
	if text, err := wire.Encode(details); err != nil {
		detailed.Message += fmt.Sprintf(" (its details are left out: %v)", err)
	} else {
		detailed.Details = JSON(text)
	}
	return &detailed
}

func (f *Failure) Error() string { return f.Message }

// Is reports whether the target is a failure of the same kind.
func (f *Failure) Is(target error) bool {
	other, ok := target.(*Failure)
	return ok && other.Kind == f.Kind
}

// NoRetry marks an error as final: the step that returns it gets no further attempts. It leaves nil alone.
func NoRetry(err error) error {
	if err == nil {
		return nil
	}
	return final{err}
}

type final struct{ error }

func (f final) Unwrap() error { return f.error }

// Kind gives the kind that the error has once it crosses the host: that of the [Failure] in its chain, or the name of
// the first exported error type there, or "error". It gives "" for nil.
func Kind(err error) string {
	if err == nil {
		return ""
	}
	if failure := (*Failure)(nil); errors.As(err, &failure) {
		return failure.Kind
	}
	for ; err != nil; err = errors.Unwrap(err) {
		qualified, _, _ := strings.Cut(strings.TrimLeft(reflect.TypeOf(err).String(), "*"), "[")
		switch _, name, _ := strings.Cut(qualified, "."); {
		case name == "Error":
			return qualified
		case strings.IndexFunc(name, unicode.IsUpper) == 0:
			return name
		}
	}
	return "error"
}

// AsFailure gives the error as a workflow sees it once it has crossed the host. It gives nil for nil.
func AsFailure(err error) *Failure {
	failure, _ := fromHost(toHost(err)).(*Failure)
	return failure
}

func toHost(err error) *host.Failure {
	if err == nil {
		return nil
	}
	failure := &Failure{Retryable: true}
	errors.As(err, &failure)
	return &host.Failure{
		Kind:      Kind(err),
		Message:   strings.ToValidUTF8(err.Error(), "\uFFFD"),
		Retryable: failure.Retryable && !errors.As(err, new(final)),
		Details:   string(failure.Details),
		Stack:     withRelated(failure.Stack, err),
		Cause:     failure.cause,
	}
}

func fromHost(f *host.Failure) error {
	if f == nil {
		return nil
	}
	failure := &Failure{Kind: f.Kind, Message: f.Message, Retryable: f.Retryable, Stack: f.Stack, cause: f.Cause}
	if f.Details != "" {
		failure.Details = JSON(f.Details)
	}
	return failure
}
