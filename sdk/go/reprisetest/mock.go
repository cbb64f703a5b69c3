package reprisetest

import (
	"fmt"
	"runtime/debug"

	"reprise"
	"reprise/internal/protocol"
	"reprise/internal/wire"
)

// A mock takes an attempt's input, and gives its output. Both are JSON text.
type mock func(input string) (string, error)

// Mock has the function run each attempt of the step, in a goroutine of the test. An error fails the attempt as the
// step's own would. To mock one call alone, give [reprise.StepNamed] the call's name in the run, such as "charge_1".
func Mock[In, Out any](s *Server, step reprise.Step[In, Out], function func(In) (Out, error)) {
	s.t.Helper()
	s.session.addMock(step.Name(), func(text string) (output string, err error) {
		defer func() {
			if value := recover(); value != nil {
				s.t.Errorf("the mock of `%s` panicked: %v\n%s", step.Name(), value, debug.Stack())
				err = &reprise.Failure{Kind: "panic", Message: fmt.Sprint(value)}
			}
		}()
		input, err := wire.Decode[In](text, "the input")
		if err != nil {
			return "", &reprise.Failure{Kind: "invalid", Message: err.Error()}
		}
		result, err := function(input)
		if err != nil {
			return "", err
		}
		if output, err = wire.Encode(result); err != nil {
			return "", &reprise.Failure{Kind: "invalid", Message: err.Error()}
		}
		return output, nil
	})
	if err := s.session.request(protocol.Message{Type: "mock", Step: step.Name()}); err != nil {
		s.t.Fatalf("cannot mock `%s`: %v", step.Name(), err)
	}
}

// answer runs one attempt, and tells the server how it ended.
func (m mock) answer(connection *protocol.Connection, attempt protocol.Message) {
	// This failure stays if the function calls t.Fatal, which ends its goroutine.
	done := protocol.Message{
		Type:    "done",
		ID:      attempt.ID,
		Failure: &protocol.Failure{Kind: "panic", Message: "the mock stopped the test"},
	}
	defer func() { _ = connection.Send(done) }() // A server that has gone fails the test's next request.

	output, err := m(attempt.Input)
	if err == nil {
		done.Output, done.Failure = output, nil
		return
	}
	failure := reprise.AsFailure(err)
	done.Failure = &protocol.Failure{
		Kind:       failure.Kind,
		Message:    failure.Message,
		Retryable:  failure.Retryable,
		Details:    string(failure.Details),
		Stack:      failure.Stack,
		RetryAfter: string(reprise.NextDelay(err)),
	}
}
