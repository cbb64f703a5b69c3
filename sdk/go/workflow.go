package reprise

import "reprise/internal/host"

// A Workflow starts runs that take an In and give an Out.
type Workflow[In, Out any] struct{ entry *workflowEntry }

// An Owner is a [Workflow] or a [Machine], to which states and handlers belong.
type Owner interface{ declaration() *workflowEntry }

// NewWorkflow declares a workflow of one state.
func NewWorkflow[In, Out any](
	name string, function func(In) (Out, error), options ...WorkflowOption,
) Workflow[In, Out] {
	machine := NewMachine[In, Out](name, options...)
	machine.start.entry.code = newCode(function, func(output Out) host.Decision { return Complete(output).decision })
	return machine.Workflow
}

// NewActor declares a workflow that stays open for its handlers. Updates wait until its constructor has ended.
func NewActor[In any](name string, constructor func(In) error, options ...WorkflowOption) Workflow[In, None] {
	machine := NewMachine[In, None](name, options...)
	machine.entry.isActor = true
	machine.Define(func(input In) (Decision, error) { return DeadEnd(), constructor(input) })
	return machine.Workflow
}

// WorkflowNamed refers to a workflow that lives elsewhere.
func WorkflowNamed[In, Out any](name string) Workflow[In, Out] {
	return Workflow[In, Out]{&workflowEntry{name: name}}
}

// Description says what the workflow does.
func Description(text string) WorkflowOption { return option{"description", text} }

// Name is the workflow's name, as it was declared.
func (w Workflow[In, Out]) Name() string { return w.entry.name }

func (w Workflow[In, Out]) declaration() *workflowEntry { return w.entry }

// Run starts a child and waits for its output.
func (w Workflow[In, Out]) Run(input In, options ...RunOption) (Out, error) {
	_, output := w.Start(input, options...)
	return output.Get()
}

// Start starts a child, to talk to it or to wait for it later.
func (w Workflow[In, Out]) Start(input In, options ...RunOption) (Run, *Future[Out]) {
	id, run := host.Host.Child(w.entry.name, encode(input), gather(options).text())
	return Run{ID: run}, newFuture[Out](id, "the child's output")
}

// Detach starts a child that nothing waits for, and that outlives this run.
func (w Workflow[In, Out]) Detach(input In, options ...RunOption) Run {
	run, output := w.Start(input, append([]RunOption{OnParentClose(CloseLeave)}, options...)...)
	output.Cancel()
	return run
}

// OrCreate refers to the run with this id. A send or call to it starts it like this if it does not exist.
func (w Workflow[In, Out]) OrCreate(id string, input In, options ...RunOption) Run {
	start := gather(options, option{"workflow", w.entry.name}, option{"input", JSON(encode(input))})
	return Run{id, []option{{"create", start}}}
}

// A Machine is a workflow of many states. It also stands for the first of them, which has its name.
type Machine[In, Out any] struct {
	Workflow[In, Out]
	start State[In]
}

// NewMachine declares a workflow of many states. Give the first its function with [Machine.Define].
func NewMachine[In, Out any](name string, options ...WorkflowOption) Machine[In, Out] {
	workflow := Workflow[In, Out]{&workflowEntry{name: name, options: options, signature: signatureOf[In, Out]()}}
	declared.workflows = append(declared.workflows, workflow.entry)
	return Machine[In, Out]{workflow, NewState[In](workflow, name)}
}

// Define is [State.Define] for the first state.
func (m Machine[In, Out]) Define(function func(In) (Decision, error), options ...StateOption) {
	m.start.Define(function, options...)
}

// With is [State.With] for the first state.
func (m Machine[In, Out]) With(input In) Target { return m.start.With(input) }

func (m Machine[In, Out]) stateName() string { return m.start.stateName() }
