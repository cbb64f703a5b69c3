// Package stepprocess runs native steps for the reprise binary, one attempt at a time.
package stepprocess

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	"reprise/internal/protocol"
)

// Steps is what the process serves.
type Steps struct {
	Manifest string
	// Prepare decodes a step's input, and gives the call that runs the step. The call must not panic.
	Prepare func(step, input string) (Call, error)
}

// A Call runs a step. It gives the output as JSON text, or a failure.
type Call func() (string, *protocol.Failure)

// An Attempt is one run of a step's function.
type Attempt struct {
	// Info is the JSON text of the contract's info.
	Info string
	// Context ends when the attempt is canceled, or has ended.
	Context context.Context

	id         uint64
	cancel     context.CancelFunc
	connection *protocol.Connection
}

var current atomic.Pointer[Attempt]

// Current gives the attempt that is running, or nil.
func Current() *Attempt { return current.Load() }

// Heartbeat reports progress, and returns whether the step should stop.
func (a *Attempt) Heartbeat(details string) bool {
	a.send(protocol.Message{Type: "heartbeat", Details: details})
	return a.Context.Err() != nil
}

// Emit adds a value to one of the run's streams.
func (a *Attempt) Emit(stream, value string) {
	a.send(protocol.Message{Type: "emit", Stream: &stream, Value: value})
}

// send ignores a broken connection, because Serve sees that too and returns.
func (a *Attempt) send(message protocol.Message) {
	message.ID = &a.id
	_ = a.connection.Send(message)
}

// Serve answers the binary until it closes the socket.
func Serve(socket io.ReadWriter, steps Steps) error {
	connection := protocol.NewConnection(socket, socket)
	concurrent := false
	err := connection.Send(protocol.Message{Type: "ready", Manifest: steps.Manifest, Concurrent: &concurrent})
	for err == nil {
		err = handleNext(connection, steps)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func handleNext(connection *protocol.Connection, steps Steps) error {
	message, err := connection.Receive()
	if err != nil {
		return err
	}
	switch message.Type {
	case "run":
		ctx, cancel := context.WithCancel(context.Background())
		attempt := &Attempt{Info: message.Info, Context: ctx, id: *message.ID, cancel: cancel, connection: connection}
		current.Store(attempt)
		go attempt.run(steps, message.Step, message.Input)
	case "cancel":
		if attempt := Current(); attempt != nil && attempt.id == *message.ID {
			attempt.cancel()
		}
	case "ping":
		return connection.Send(protocol.Message{Type: "pong"})
	}
	return nil
}

func (a *Attempt) run(steps Steps, step, input string) {
	// Only runtime.Goexit leaves this result in place.
	result := protocol.Message{
		Type:    "done",
		Failure: &protocol.Failure{Kind: "panic", Message: "the step called runtime.Goexit", Retryable: true},
	}
	defer func() {
		a.cancel()
		current.Store(nil)
		a.send(result)
	}()

	call, err := steps.Prepare(step, input)
	if err != nil {
		result = protocol.Message{Type: "unfit", Message: err.Error()}
		return
	}
	result.Output, result.Failure = call()
}
