package reprise

import "reprise/internal/host"

// A Handler is an entry point on a run. Calls go to this run, inline from an update and in turn from a state, unless
// [Handler.On] aims them elsewhere.
type Handler[In, Out any] struct {
	name   string
	run    *string
	create []option
}

// NewUpdate declares a handler that may do all that a state does.
func NewUpdate[In, Out any](of Owner, name string, function func(In) (Out, error)) Handler[In, Out] {
	return newHandler(of, name, "update", function)
}

// NewQuery declares a handler that only reads.
func NewQuery[In, Out any](of Owner, name string, function func(In) (Out, error)) Handler[In, Out] {
	return newHandler(of, name, "query", function)
}

func newHandler[In, Out any](of Owner, name, kind string, function func(In) (Out, error)) Handler[In, Out] {
	workflow := of.declaration()
	entry := handlerEntry{name, kind, signatureOf[In, Out](), newCode(function, encode[Out])}
	workflow.handlers = append(workflow.handlers, entry)
	return HandlerNamed[In, Out](name)
}

// HandlerNamed refers to a handler that lives elsewhere.
func HandlerNamed[In, Out any](name string) Handler[In, Out] { return Handler[In, Out]{name: name} }

// Name is the handler's name, as it was declared.
func (h Handler[In, Out]) Name() string { return h.name }

// On gives the handler of another run.
func (h Handler[In, Out]) On(run Run) Handler[In, Out] {
	return Handler[In, Out]{h.name, &run.ID, run.create}
}

// Call calls the handler and waits for its reply.
func (h Handler[In, Out]) Call(input In, options ...CallOption) (Out, error) {
	return h.Start(input, options...).Get()
}

// Start makes the call, which is delivered whether or not anything waits for its reply.
func (h Handler[In, Out]) Start(input In, options ...CallOption) *Future[Out] {
	id := host.Host.Call(h.run, h.name, encode(input), gather(options, h.create...).text())
	return newFuture[Out](id, "the handler's reply")
}
