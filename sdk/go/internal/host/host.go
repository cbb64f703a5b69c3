// Package host is the world of wit/workflow.wit in Go's types. JSON is text here, and "" stands for none.
package host

// An Operation names something that a state or update has started.
type Operation uint64

// A Failure is the contract's record of that name.
type Failure struct {
	Kind, Message  string
	Retryable      bool
	Details, Stack string
	Cause          *Operation
}

// An Outcome has an output, or else a failure.
type Outcome struct {
	Output  string
	Failure *Failure
}

// A Target is a state to enter, and its input.
type Target struct{ State, Input string }

// A Verb is a case of the contract's decision.
type Verb uint8

// The verbs, in the contract's order.
const (
	GoTo Verb = iota
	Complete
	ForceComplete
)

// A Decision has targets to go to, or an output to complete with.
type Decision struct {
	Verb    Verb
	Targets []Target
	Output  string
}

// Imports are the contract's interfaces durable and context.
type Imports interface {
	Step(name, input, options string) Operation
	Timer(options string) Operation
	Receive(channel string) Operation
	Send(run *string, channel, message, options string) Operation
	Child(workflow, input, options string) (Operation, string)
	AwaitRun(run string) Operation
	CancelRun(run, options string) Operation
	Call(run *string, handler, input, options string) Operation
	Ask(action, options string) Operation
	Lock(name string) Operation
	Next() (finished Operation, outcome Outcome, canceled *Failure)
	Cancel(Operation)
	Get(key string) string
	Set(key, value string)
	ChannelLength(channel string) int
	Spawn(Target)
	Info() string
	Heartbeat(details string) bool
	Abort(Failure)
}

// Exports are what the host calls.
type Exports interface {
	Describe() string
	CheckInput(workflow, entry, input string) (problem string)
	RunState(workflow, state, input string) (Decision, *Failure)
	RunHandler(workflow, handler, input string) Outcome
	RunStep(name, input string) Outcome
}

// Guest answers the host's calls.
var Guest Exports

// Host answers the guest's calls.
var Host Imports
