package reprise

import "reprise/internal/host"

// A State is a function of a workflow that ends in a [Decision]. Entering it is a checkpoint, at which the current
// version takes over.
type State[In any] struct{ entry *stateEntry }

// NewState declares a state of a workflow. Give it its function with [State.Define] in an init function, where states
// may refer to each other and to themselves.
func NewState[In any](of Owner, name string) State[In] {
	return State[In]{of.declaration().addState(name)}
}

// Define gives the state its function.
func (s State[In]) Define(function func(In) (Decision, error), options ...StateOption) {
	s.entry.code = newCode(function, func(decision Decision) host.Decision { return decision.decision })
	for _, each := range options {
		s.entry.options = append(s.entry.options, each.member())
	}
}

// With pairs the state with its input, for [GoTo] or [Spawn].
func (s State[In]) With(input In) Target {
	return Target{host.Target{State: s.entry.name, Input: encode(input)}}
}

func (s State[In]) stateName() string { return s.entry.name }

// A Target is a state to enter, with its input.
type Target struct{ target host.Target }

// A Decision is how a state ends. The zero Decision goes with an error; without one it is a [DeadEnd].
type Decision struct{ decision host.Decision }

// GoTo checkpoints, then enters each state in a thread of its own.
func GoTo(targets ...Target) Decision {
	decision := host.Decision{Verb: host.GoTo}
	for _, each := range targets {
		decision.Targets = append(decision.Targets, each.target)
	}
	return Decision{decision}
}

// DeadEnd ends this thread with no output. A run that has update handlers stays open.
func DeadEnd() Decision { return GoTo() }

// Complete ends this thread. The run succeeds once its other threads and its accepted updates have ended.
func Complete(output any) Decision {
	return Decision{host.Decision{Verb: host.Complete, Output: encode(output)}}
}

// ForceComplete has the run succeed now, whatever else is going on.
func ForceComplete(output any) Decision {
	return Decision{host.Decision{Verb: host.ForceComplete, Output: encode(output)}}
}

// Spawn enters a state in a new thread, beside the calling state or update.
func Spawn(target Target) { host.Host.Spawn(target.target) }

// Failed is the input of a recovery state.
type Failed[In any] struct {
	Input   In       `json:"input"` // of the state that failed
	Failure *Failure `json:"failure"`
}

// AnyState is a [State], or a [Machine] for its first state.
type AnyState interface{ stateName() string }

// Next lists the states that this one may go to. It only shapes the drawn graph.
func Next(states ...AnyState) StateOption {
	names := make([]string, len(states))
	for i, state := range states {
		names[i] = state.stateName()
	}
	return option{"next", names}
}

// Recover names the state to enter if this one fails. A cancel does not enter it.
func Recover[In any](state State[Failed[In]]) StateOption {
	return option{"recover", state.stateName()}
}

// Human draws the state as a person's task.
func Human() StateOption { return option{"kind", "human"} }

// Gateway draws the state as a choice.
func Gateway() StateOption { return option{"kind", "gateway"} }
