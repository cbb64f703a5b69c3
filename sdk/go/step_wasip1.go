package reprise

import (
	"context"

	"reprise/internal/host"
)

// hostedAttempt holds the context of the attempt that is running, once the step has asked for it.
var hostedAttempt struct {
	context context.Context
	cancel  context.CancelFunc
}

func stepContext() context.Context {
	if hostedAttempt.context == nil {
		hostedAttempt.context, hostedAttempt.cancel = context.WithCancel(context.Background())
	}
	return hostedAttempt.context
}

// cancelStepContext is called when a heartbeat tells the step to stop.
func cancelStepContext() {
	stepContext()
	hostedAttempt.cancel()
}

// endStepContext is called when an attempt ends, since the instance will run others.
func endStepContext() {
	if hostedAttempt.context != nil {
		hostedAttempt.cancel()
		hostedAttempt.context = nil
	}
}

func emit(stream, value string) { host.Emit(stream, value) }
