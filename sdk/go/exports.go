package reprise

import (
	"fmt"
	"runtime/debug"
	"strings"

	"reprise/internal/host"
)

func init() { host.Guest = exports{} }

type exports struct{}

func (exports) Describe() string {
	defer abortOnPanic()
	manifest := declared.manifest(componentName)
	type hostFeatures struct {
		Schemas bool `json:"schemas"`
	}
	if readInfo[hostFeatures]().Schemas {
		manifest["schemas"] = declared.schemas()
	}
	return manifest.text()
}

func (exports) CheckInput(workflow, entry, input string) string {
	defer abortOnPanic()
	defer guardEnvironment()()
	if problem := toHost(declared.workflow(workflow).check(entry, input)); problem != nil {
		return problem.Message
	}
	return ""
}

func (exports) RunState(workflow, state, input string) (host.Decision, *host.Failure) {
	defer guardEnvironment()()
	code := declared.workflow(workflow).state(state)
	decision, err := drive(func() (host.Decision, error) { return code.run(input) })
	return decision, toHost(err)
}

func (exports) RunHandler(workflow, handler, input string) host.Outcome {
	defer guardEnvironment()()
	code, _ := declared.workflow(workflow).handler(handler)
	output, err := drive(func() (string, error) { return code.run(input) })
	return host.Outcome{Output: output, Failure: toHost(err)}
}

func (exports) RunStep(name, input string) host.Outcome {
	defer abortOnPanic()
	defer endStepContext()
	step := declared.step(name)
	if step.isNative() {
		return host.Outcome{Failure: toHost(invalid("step `%s` is native, so only `reprise worker` can run it", name))}
	}
	output, err := step.code.run(input)
	failure := toHost(err)
	if failure != nil && triedToStartProgram(failure.Message) {
		failure.Message += " (WebAssembly cannot start a program; do that in a step that has the option reprise.Native())"
	}
	if next := findDelay(err); next != nil {
		next.report(next.text)
	}
	return host.Outcome{Output: output, Failure: failure}
}

// triedToStartProgram knows the errors that package os/exec gives before it gets as far as a system call.
func triedToStartProgram(message string) bool {
	return strings.Contains(message, "executable file not found") || strings.Contains(message, "open /dev/null")
}

// abortOnPanic ends the instance too, so that no later step inherits what the panic left half done.
func abortOnPanic() {
	if value := recover(); value != nil {
		host.Host.Abort(*panicFailure(value))
	}
}

// panicFailure must be called while the panic's frames are still on the stack.
func panicFailure(value any) *host.Failure {
	err, isFailure := value.(*Failure)
	if !isFailure {
		err = &Failure{Kind: "panic", Message: fmt.Sprint(value), Retryable: true}
	}
	failure := toHost(err)
	failure.Stack = string(debug.Stack())
	return failure
}
