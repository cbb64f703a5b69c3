package reprise

import (
	"encoding/json"
	"errors"
	"strings"
)

// The errors that a failure wraps travel as the last line of its stack, as in the other SDKs.
const (
	relatedMark = "related errors: "

	maxRelatedErrors = 32
	maxRelatedText   = 1000
	// With the line, a trace of this size stays below the 32 KiB of a stack that the host keeps.
	maxRelatedBytes = 12 << 10
)

// A relatedError is a failure's cause, or one of the errors that it joins. For the failure itself, only the last three
// fields are set.
type relatedError struct {
	Kind    string          `json:"kind,omitempty"`
	Message string          `json:"message,omitempty"`
	Details JSON            `json:"details,omitempty"`
	Cause   *relatedError   `json:"cause,omitempty"`
	Errors  []*relatedError `json:"errors,omitempty"`
	Omitted int             `json:"omitted,omitempty"`
}

// Unwrap gives the errors that the original error wrapped or joined, each as a *Failure.
func (f *Failure) Unwrap() []error {
	_, related := splitStack(f.Stack)
	var wrapped []error
	for _, each := range append([]*relatedError{related.Cause}, related.Errors...) {
		if each != nil {
			stack := joinStack("", each)
			wrapped = append(wrapped, &Failure{Kind: each.Kind, Message: each.Message, Details: each.Details, Stack: stack})
		}
	}
	return wrapped
}

// withRelated adds what err wraps to the stack of the failure that it becomes.
func withRelated(stack string, err error) string {
	// A failure that was only passed on has its own line already.
	for link, count := err, 0; link != nil && count < maxRelatedErrors; link, count = errors.Unwrap(link), count+1 {
		if _, ok := link.(*Failure); ok {
			return stack
		}
	}
	var related relatedError
	remaining := budget{errors: maxRelatedErrors, bytes: maxRelatedBytes}
	remaining.addWrapped(&related, withoutMarks(err))
	trace, _ := splitStack(stack)
	return joinStack(trace, &related)
}

func withoutMarks(err error) error {
	for {
		switch marked := err.(type) {
		case final:
			err = marked.error
		case delayed:
			err = marked.error
		default:
			return err
		}
	}
}

// A budget bounds what is said of the errors around one failure.
type budget struct{ errors, bytes int }

func (b *budget) addWrapped(to *relatedError, err error) {
	if cause := errors.Unwrap(err); cause != nil {
		if to.Cause = b.describe(cause); to.Cause == nil {
			to.Omitted++
		}
	}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, member := range joined.Unwrap() {
			if described := b.describe(member); described != nil {
				to.Errors = append(to.Errors, described)
			} else {
				to.Omitted++
			}
		}
	}
}

// describe gives nil once the budget is spent.
func (b *budget) describe(err error) *relatedError {
	if b.errors--; b.errors < 0 || err == nil {
		return nil
	}
	err = withoutMarks(err)
	described := &relatedError{Kind: shorten(Kind(err)), Message: shorten(err.Error())}
	if failure, ok := err.(*Failure); ok && len(failure.Details) <= maxRelatedText && json.Valid(failure.Details) {
		described.Details = failure.Details
	}
	text, _ := json.Marshal(described) // Its details are valid.
	if b.bytes -= len(text); b.bytes < 0 {
		return nil
	}
	b.addWrapped(described, err)
	return described
}

func shorten(text string) string {
	count := 0
	for position := range text {
		if count++; count > maxRelatedText {
			return text[:position] + "…"
		}
	}
	return text
}

func joinStack(trace string, of *relatedError) string {
	line, _ := json.Marshal(relatedError{Cause: of.Cause, Errors: of.Errors, Omitted: of.Omitted})
	if string(line) == "{}" {
		return trace
	}
	if len(trace) > maxRelatedBytes {
		trace = trace[:maxRelatedBytes] + "…"
	}
	return strings.ToValidUTF8(trace+"\n"+relatedMark+string(line), "\uFFFD")
}

func splitStack(stack string) (trace string, related relatedError) {
	start := strings.LastIndexByte(stack, '\n') + 1
	line, ok := strings.CutPrefix(stack[start:], relatedMark)
	if !ok || json.Unmarshal([]byte(line), &related) != nil {
		return stack, relatedError{}
	}
	return strings.TrimSuffix(stack[:start], "\n"), related
}
