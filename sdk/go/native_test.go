//go:build !wasip1

package reprise

import (
	"errors"
	"net"
	"testing"

	"reprise/internal/host"
	"reprise/internal/protocol"
	"reprise/internal/stepprocess"
)

func TestTheComponentRefusesToRunANativeStep(t *testing.T) {
	declared = registry{}
	NewStep("charge", func(int) (int, error) { t.Error("it ran"); return 0, nil }, Native(), nil)
	expect(t, encode(declared.stepManifests()), `[{"name":"charge","options":{"native":true}}]`)
	failure := exports{}.RunStep("charge", "1").Failure
	expect(t, []any{failure.Kind, failure.Retryable}, []any{"invalid", false})
}

func TestACallCannotBeNative(t *testing.T) {
	defer func() { expect(t, Kind(recover().(error)), "invalid") }()
	StepNamed[int, int]("charge").Start(1, Native())
}

func TestLazyKeepsAValueButNoError(t *testing.T) {
	calls := 0
	get := Lazy(func() (int, error) {
		if calls++; calls == 1 {
			return 0, errors.New("not yet")
		}
		return calls, nil
	})
	_, err := get()
	expect(t, err.Error(), "not yet")
	for range 2 {
		value, err := get()
		expect(t, []any{value, err}, []any{2, nil})
	}
}

func TestAStepProcessKeepsToTheProtocol(t *testing.T) {
	declared, host.Host = registry{}, nativeHost{}
	NewStep("wait", func(n int64) (int64, error) {
		Heartbeat(StepInfo().Attempt)
		<-StepContext().Done()
		return n, nil
	}, Native())
	ours, theirs := net.Pipe()
	served := make(chan error)
	go func() { served <- stepprocess.Serve(theirs, stepprocess.Steps{Prepare: prepareNativeStep}) }()
	binary := protocol.NewConnection(ours, ours)
	exchange := func(sent protocol.Message) protocol.Message {
		expect(t, binary.Send(sent), nil)
		received, err := binary.Receive()
		expect(t, err, nil)
		return received
	}
	ready, _ := binary.Receive()
	expect(t, []any{ready.Type, *ready.Concurrent}, []any{"ready", false})

	id, unknown := uint64(0), uint64(9)
	expect(t, exchange(protocol.Message{Type: "run", ID: &id, Step: "gone", Input: "1"}).Type, "unfit")
	expect(t, exchange(protocol.Message{Type: "run", ID: &id, Step: "wait", Input: "[]"}).Type, "unfit")
	run := protocol.Message{Type: "run", ID: &id, Step: "wait", Input: "9223372036854775807", Info: `{"attempt": 2}`}
	expect(t, exchange(run), protocol.Message{Type: "heartbeat", ID: &id, Details: "2"})
	expect(t, binary.Send(protocol.Message{Type: "cancel", ID: &unknown}), nil)
	expect(t, exchange(protocol.Message{Type: "ping"}).Type, "pong")
	done := exchange(protocol.Message{Type: "cancel", ID: &id})
	expect(t, done, protocol.Message{Type: "done", ID: &id, Output: run.Input})
	ours.Close()
	expect(t, <-served, nil)
}
