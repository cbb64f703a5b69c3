package reprise

import (
	"fmt"
	"runtime/debug"

	"reprise/internal/host"
)

func init() { host.Guest = exports{} }

type exports struct{}

func (exports) Describe() string {
	defer abortOnPanic()
	return declared.manifest(componentName).text()
}

func (exports) CheckInput(workflow, entry, input string) string {
	defer abortOnPanic()
	owner := declared.workflow(workflow)
	check := owner.state(entry).check
	if handler, ok := owner.handler(entry); ok {
		check = handler.check
	}
	if problem := toHost(check(input)); problem != nil {
		return problem.Message
	}
	return ""
}

func (exports) RunState(workflow, state, input string) (host.Decision, *host.Failure) {
	code := declared.workflow(workflow).state(state)
	decision, err := drive(func() (host.Decision, error) { return code.run(input) })
	return decision, toHost(err)
}

func (exports) RunHandler(workflow, handler, input string) host.Outcome {
	code, _ := declared.workflow(workflow).handler(handler)
	output, err := drive(func() (string, error) { return code.run(input) })
	return host.Outcome{Output: output, Failure: toHost(err)}
}

func (exports) RunStep(name, input string) host.Outcome {
	defer abortOnPanic()
	output, err := declared.step(name).run(input)
	return host.Outcome{Output: output, Failure: toHost(err)}
}

// abortOnPanic ends the instance too, so that no later step inherits what the panic left half done.
func abortOnPanic() {
	value := recover()
	if value == nil {
		return
	}
	err, isFailure := value.(*Failure)
	if !isFailure {
		err = &Failure{Kind: "panic", Message: fmt.Sprint(value), Retryable: true}
	}
	failure := toHost(err)
	failure.Stack = string(debug.Stack())
	host.Host.Abort(*failure)
}
