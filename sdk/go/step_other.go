//go:build !wasip1

package reprise

import (
	"context"
	"fmt"
	"net"
	"os"

	"reprise/internal/host"
	"reprise/internal/protocol"
	"reprise/internal/stepprocess"
)

func init() { host.Host = nativeHost{} }

// ServeSteps is the main function of a step process. The reprise binary compiles a call to it in place of the
// project's own main function, so a project never calls it.
func ServeSteps() {
	socket, err := net.Dial("unix", os.Getenv("REPRISE_STEP_SOCKET"))
	if err == nil {
		manifest := object{"name": componentName, "workflows": []object{}, "steps": declared.stepManifests()}
		err = stepprocess.Serve(socket, stepprocess.Steps{Manifest: manifest.text(), Prepare: prepareNativeStep})
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "the step process has no connection to `reprise`, which must start it: %v\n", err)
		os.Exit(1)
	}
}

func prepareNativeStep(name, input string) (call stepprocess.Call, err error) {
	defer func() {
		if value := recover(); value != nil {
			err = invalid("decoding the input panicked: %v", value)
		}
	}()
	step, err := declared.step(name).code(input)
	if err != nil {
		return nil, err
	}
	return func() (output string, failure *protocol.Failure) {
		defer func() {
			if value := recover(); value != nil {
				failure = toProtocol(panicFailure(value))
			}
		}()
		output, err := step()
		if failure = toProtocol(toHost(err)); failure != nil {
			failure.RetryAfter = string(NextDelay(err))
		}
		return output, failure
	}, nil
}

func toProtocol(f *host.Failure) *protocol.Failure {
	if f == nil {
		return nil
	}
	return &protocol.Failure{
		Kind: f.Kind, Message: f.Message, Retryable: f.Retryable, Details: f.Details, Stack: f.Stack,
	}
}

// stepContext works outside an attempt too, so that `go test` can call a step's function.
func stepContext() context.Context {
	if attempt := stepprocess.Current(); attempt != nil {
		return attempt.Context
	}
	return context.Background()
}

// The step process ends an attempt's context itself.
func cancelStepContext() {}
func endStepContext()    {}

// emit does nothing outside an attempt, so that a test or a mock can call a step's function.
func emit(stream, value string) {
	if attempt := stepprocess.Current(); attempt != nil {
		attempt.Emit(stream, value)
	}
}

// nativeHost has what steps may call.
type nativeHost struct{ host.NoWorkflows }

func (nativeHost) Info() string {
	if attempt := stepprocess.Current(); attempt != nil {
		return attempt.Info
	}
	return "{}"
}

func (nativeHost) Heartbeat(details string) bool {
	attempt := stepprocess.Current()
	return attempt != nil && attempt.Heartbeat(details)
}
