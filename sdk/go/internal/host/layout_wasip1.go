package host

import (
	"structs"

	"reprise/internal/abi"
)

type failure struct {
	_              structs.HostLayout
	kind, message  abi.Span
	retryable      bool
	details, stack abi.Variant[abi.Span]
	cause          abi.Variant[Operation]
}

// A fallible is a result whose error is a failure, which is the larger case in each of the contract's.
type fallible = abi.Variant[failure]

type finished struct {
	_         structs.HostLayout
	operation Operation
	outcome   fallible
}

func (f *failure) lift() *Failure {
	lifted := &Failure{
		Kind:      f.kind.String(),
		Message:   f.message.String(),
		Retryable: f.retryable,
		Details:   abi.Text(f.details),
		Stack:     abi.Text(f.stack),
	}
	if cause := f.cause; cause.Tag != 0 {
		lifted.Cause = &cause.Payload
	}
	return lifted
}

func liftOutcome(outcome *fallible) Outcome {
	if outcome.Tag != 0 {
		return Outcome{Failure: outcome.Payload.lift()}
	}
	return Outcome{Output: abi.Case[abi.Span](outcome).String()}
}

func (f *Failure) lower() fallible {
	lowered := failure{
		kind:      abi.LendString(f.Kind),
		message:   abi.LendString(f.Message),
		retryable: f.Retryable,
		details:   abi.LendOption(f.Details),
		stack:     abi.LendOption(f.Stack),
	}
	if f.Cause != nil {
		lowered.cause = abi.Variant[Operation]{Tag: 1, Payload: *f.Cause}
	}
	return fallible{Tag: 1, Payload: lowered}
}

func (o Outcome) lower() fallible {
	if o.Failure != nil {
		return o.Failure.lower()
	}
	return succeeded(abi.LendString(o.Output))
}

func (d Decision) lower() fallible {
	if d.Verb != GoTo {
		return succeeded(abi.Variant[abi.Span]{Tag: uint8(d.Verb), Payload: abi.LendString(d.Output)})
	}
	targets := make([][2]abi.Span, len(d.Targets))
	for i, target := range d.Targets {
		targets[i] = [2]abi.Span{abi.LendString(target.State), abi.LendString(target.Input)}
	}
	return succeeded(abi.Variant[abi.Span]{Tag: uint8(GoTo), Payload: abi.LendList(targets)})
}

func succeeded[T any](value T) (result fallible) {
	*abi.Case[T](&result) = value
	return result
}
