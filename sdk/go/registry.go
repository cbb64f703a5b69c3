package reprise

import (
	"reflect"
	"slices"
	"strings"

	"reprise/internal/host"
)

// componentName is set by the linker, to the last element of the module's path.
var componentName string

// declared is filled anew in every instance, so declaring does no more than append.
var declared registry

type registry struct {
	workflows []*workflowEntry
	steps     []stepEntry
}

type workflowEntry struct {
	name      string
	options   []WorkflowOption
	signature signature
	isActor   bool
	states    []*stateEntry
	handlers  []handlerEntry
}

type stateEntry struct {
	name    string
	options []option
	code    code[host.Decision]
}

type handlerEntry struct {
	name, kind string
	signature  signature
	code       code[string]
}

type channelEntry struct {
	name    string
	message reflect.Type
	// check decodes a message as Receive does.
	check func(message string) error
}

type stepEntry struct {
	name      string
	defaults  []StepOption
	signature signature
	code      code[string]
}

// A code decodes an input for a user's function, and gives the call to make.
type code[Result any] func(input string) (call func() (Result, error), err error)

func newCode[In, Out, Result any](function func(In) (Out, error), convert func(Out) Result) code[Result] {
	return func(text string) (func() (Result, error), error) {
		input, err := decode[In](text, "the input")
		return func() (Result, error) {
			output, err := function(input)
			if err != nil {
				return *new(Result), err
			}
			return convert(output), nil
		}, err
	}
}

func (c code[Result]) run(input string) (Result, error) {
	call, err := c(input)
	if err != nil {
		return *new(Result), err
	}
	return call()
}

func (c code[Result]) check(input string) error {
	_, err := c(input)
	return err
}

func missing[Result any](what, name string) code[Result] {
	return func(string) (func() (Result, error), error) {
		return nil, invalid("the component has no %s `%s`", what, name)
	}
}

func (w *workflowEntry) addState(name string) *stateEntry {
	state := &stateEntry{name: name}
	w.states = append(w.states, state)
	return state
}

// workflow gives an empty one for an unknown name.
func (r *registry) workflow(name string) *workflowEntry {
	for _, workflow := range r.workflows {
		if workflow.name == name {
			return workflow
		}
	}
	return &workflowEntry{}
}

// step gives one that fails for an unknown name.
func (r *registry) step(name string) stepEntry {
	for _, step := range r.steps {
		if step.name == name {
			return step
		}
	}
	return stepEntry{name: name, code: missing[string]("step", name)}
}

func (s stepEntry) isNative() bool {
	return slices.ContainsFunc(s.defaults, func(each StepOption) bool {
		return each != nil && each.member().key == "native"
	})
}

func (w *workflowEntry) state(name string) code[host.Decision] {
	for _, state := range w.states {
		if state.name == name {
			return state.code
		}
	}
	return missing[host.Decision]("state", name)
}

func (w *workflowEntry) handler(name string) (found code[string], ok bool) {
	for _, handler := range w.handlers {
		if handler.name == name {
			return handler.code, true
		}
	}
	return missing[string]("handler", name), false
}

func (w *workflowEntry) channels() []channelEntry {
	var entries []channelEntry
	for _, each := range w.options {
		listed, _ := each.member().value.([]AnyChannel)
		for _, channel := range listed {
			entries = append(entries, channel.declaration())
		}
	}
	return entries
}

// check decodes an input for a handler or state, or else a message for the entry "channel:NAME".
func (w *workflowEntry) check(entry, input string) error {
	if handler, ok := w.handler(entry); ok {
		return handler.check(input)
	}
	isState := slices.ContainsFunc(w.states, func(state *stateEntry) bool { return state.name == entry })
	if name, ok := strings.CutPrefix(entry, "channel:"); ok && !isState {
		for _, channel := range w.channels() {
			if channel.name == name {
				return channel.check(input)
			}
		}
	}
	return w.state(entry).check(input)
}
