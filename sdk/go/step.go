package reprise

import (
	"slices"
	"time"

	"reprise/internal/host"
)

// A Step is a function with side effects. It runs at least once, and is recorded once.
type Step[In, Out any] struct {
	name    string
	options []StepOption
}

// NewStep declares a step, and its default options.
func NewStep[In, Out any](name string, function func(In) (Out, error), defaults ...StepOption) Step[In, Out] {
	declared.steps = append(declared.steps, stepEntry{
		name:      name,
		defaults:  defaults,
		signature: signatureOf[In, Out](),
		code:      newCode(function, encode[Out]),
	})
	return Step[In, Out]{name: name}
}

// StepNamed refers to a step that lives elsewhere: on a [Queue], or in another [Component].
func StepNamed[In, Out any](name string, options ...StepOption) Step[In, Out] {
	return Step[In, Out]{name, options}
}

// Name is the step's name, as it was declared.
func (s Step[In, Out]) Name() string { return s.name }

// Run runs the step and waits for its output. The options override the step's own one by one.
func (s Step[In, Out]) Run(input In, options ...StepOption) (Out, error) {
	return s.Start(input, options...).Get()
}

// Start starts the step, to wait for it later.
func (s Step[In, Out]) Start(input In, options ...StepOption) *Future[Out] {
	members := gather(slices.Concat(s.options, options))
	if members["native"] != nil {
		panic(invalid("a call of `%s` cannot be native; give reprise.Native() to its NewStep", s.name))
	}
	id := host.Host.Step(s.name, encode(input), members.text())
	return newFuture[Out](id, "the step's output")
}

// TotalTimeout limits all attempts together.
func TotalTimeout(limit time.Duration) StepOption { return lasting("total_timeout", limit) }

// RetryForever tries again without limit.
func RetryForever() StepOption { return option{"retries", "unlimited"} }

// RetryFor lets no retry begin later than this after the step was scheduled. Alone, it lifts the count.
func RetryFor(limit time.Duration) StepOption { return lasting("retry_for", limit) }

// RetryDelay is the first pause between attempts. The default is 1 s.
func RetryDelay(delay time.Duration) StepOption { return lasting("retry_delay", delay) }

// RetryFactor is how much each pause grows. The default is 2.
func RetryFactor(factor float64) StepOption { return option{"retry_factor", factor} }

// RetryMaxDelay is the longest pause. The default is 100 s, or the first pause if that is longer.
func RetryMaxDelay(delay time.Duration) StepOption { return lasting("retry_max_delay", delay) }

// RetryJitter is the fraction, from 0 to 1, by which chance may change each pause. The default is 0.
func RetryJitter(fraction float64) StepOption { return option{"retry_jitter", fraction} }

// Queue hands the step to this queue's workers.
func Queue(name string) StepOption { return option{"queue", name} }

// QueueTimeout limits the wait in the queue.
func QueueTimeout(limit time.Duration) StepOption { return lasting("queue_timeout", limit) }

// HeartbeatTimeout is the longest that a queue's worker may be silent.
func HeartbeatTimeout(limit time.Duration) StepOption { return lasting("heartbeat_timeout", limit) }

// Component runs the step of the deployed component with this name.
func Component(name string) StepOption { return option{"component", name} }

// Eager lets the step start before the previous commit is durable. Use it only if an unneeded run does no harm.
func Eager(eager bool) StepOption { return option{"eager", eager} }
