package host

import (
	"structs"
	"unsafe"

	"reprise/internal/abi"
)

func init() { Host = imports{} }

type imports struct{}

func (imports) Step(name, input, options string) Operation { return step(name, input, options) }
func (imports) Timer(options string) Operation             { return timer(options) }
func (imports) Receive(channel string) Operation           { return receive(channel) }
func (imports) AwaitRun(run string) Operation              { return awaitRun(run) }
func (imports) CancelRun(run, options string) Operation    { return cancelRun(run, options) }
func (imports) Ask(action, options string) Operation       { return ask(action, options) }
func (imports) Lock(name string) Operation                 { return lock(name) }
func (imports) Cancel(operation Operation)                 { cancel(operation) }
func (imports) Set(key, value string)                      { set(key, value != "", value) }
func (imports) ChannelLength(channel string) int           { return int(channelLength(channel)) }
func (imports) Spawn(target Target)                        { spawn(target.State, target.Input) }
func (imports) Heartbeat(details string) bool              { return heartbeat(details) }

func (imports) Send(run *string, channel, message, options string) Operation {
	return send(run != nil, orZero(run), channel, message, options)
}

func (imports) Call(run *string, handler, input, options string) Operation {
	return call(run != nil, orZero(run), handler, input, options)
}

func (imports) Child(workflow, input, options string) (Operation, string) {
	started := abi.Result[struct {
		_         structs.HostLayout
		operation Operation
		id        abi.Span
	}]()
	defer abi.Release()
	child(workflow, input, options, unsafe.Pointer(started))
	return started.operation, started.id.String()
}

func (imports) Next() (Operation, Outcome, *Failure) {
	result := abi.Result[abi.Variant[finished]]()
	defer abi.Release()
	next(unsafe.Pointer(result))
	if result.Tag != 0 {
		return 0, Outcome{}, abi.Case[failure](result).lift()
	}
	return result.Payload.operation, liftOutcome(&result.Payload.outcome), nil
}

func (imports) Get(key string) string {
	value := abi.Result[abi.Variant[abi.Span]]()
	defer abi.Release()
	get(key, unsafe.Pointer(value))
	return abi.Text(*value)
}

func (imports) Info() string {
	text := abi.Result[abi.Span]()
	defer abi.Release()
	info(unsafe.Pointer(text))
	return text.String()
}

func (imports) Abort(f Failure) {
	abort(f.Kind, f.Message, f.Retryable, f.Details != "", f.Details, f.Stack != "", f.Stack,
		f.Cause != nil, orZero(f.Cause))
}

func orZero[T any](optional *T) (value T) {
	if optional != nil {
		value = *optional
	}
	return value
}

//go:wasmimport reprise:workflow/durable@1.0.0 step
func step(name, input, options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 timer
func timer(options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 receive
func receive(channel string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 send
func send(hasRun bool, run, channel, message, options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 child
func child(workflow, input, options string, result unsafe.Pointer)

//go:wasmimport reprise:workflow/durable@1.0.0 await-run
func awaitRun(run string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 cancel-run
func cancelRun(run, options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 call
func call(hasRun bool, run, handler, input, options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 ask
func ask(action, options string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 lock
func lock(name string) Operation

//go:wasmimport reprise:workflow/durable@1.0.0 next
func next(result unsafe.Pointer)

//go:wasmimport reprise:workflow/durable@1.0.0 cancel
func cancel(operation Operation)

//go:wasmimport reprise:workflow/durable@1.0.0 get
func get(key string, result unsafe.Pointer)

//go:wasmimport reprise:workflow/durable@1.0.0 set
func set(key string, hasValue bool, value string)

//go:wasmimport reprise:workflow/durable@1.0.0 channel-length
func channelLength(channel string) uint64

//go:wasmimport reprise:workflow/durable@1.0.0 spawn
func spawn(state, input string)

//go:wasmimport reprise:workflow/context@1.0.0 info
func info(result unsafe.Pointer)

//go:wasmimport reprise:workflow/context@1.0.0 heartbeat
func heartbeat(details string) bool

//go:wasmimport reprise:workflow/context@1.0.0 abort
func abort(kind, message string, retryable, hasDetails bool, details string, hasStack bool, stack string,
	hasCause bool, cause Operation)
