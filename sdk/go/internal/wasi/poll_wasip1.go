package wasi

import (
	"context"
	"maps"
	"slices"
	"sync"
	"unsafe"

	"reprise/internal/abi"
	"reprise/internal/idle"
)

type pollable uint32

// waiting has a channel for each pollable that a goroutine waits for. While there are any, watch is running.
var waiting = struct {
	sync.Mutex
	ready     map[pollable]chan struct{}
	isWatched bool
}{ready: map[pollable]chan struct{}{}}

// wait blocks only this goroutine, and then drops the pollable.
func (p pollable) wait(ctx context.Context) error {
	ready := make(chan struct{})
	waiting.Lock()
	waiting.ready[p] = ready
	if !waiting.isWatched {
		waiting.isWatched = true
		go watch()
	}
	waiting.Unlock()

	select {
	case <-ready:
	case <-ctx.Done():
	}
	waiting.Lock()
	defer waiting.Unlock()
	delete(waiting.ready, p)
	dropPollable(p)
	return context.Cause(ctx)
}

// watch blocks the whole instance, but only while no goroutine can run and no timer is due.
func watch() {
	for {
		deadline := idle.Wait()
		waiting.Lock()
		if len(waiting.ready) == 0 {
			waiting.isWatched = false
			waiting.Unlock()
			return
		}
		wakeReady(deadline)
		waiting.Unlock()
	}
}

func wakeReady(deadline idle.Instant) {
	pollables := slices.Collect(maps.Keys(waiting.ready))
	if deadline != idle.Never {
		timer := subscribeDuration(uint64(max(deadline.Remaining(), 0)))
		defer dropPollable(timer)
		pollables = append(pollables, timer)
	}
	positions := abi.Result[abi.Span]()
	defer abi.Release()
	poll(unsafe.Pointer(&pollables[0]), uint32(len(pollables)), unsafe.Pointer(positions))
	for _, position := range abi.Items[uint32](*positions) {
		if ready, ok := waiting.ready[pollables[position]]; ok {
			close(ready)
			delete(waiting.ready, pollables[position])
		}
	}
}

//go:wasmimport wasi:io/poll@0.2.0 poll
func poll(pollables unsafe.Pointer, count uint32, result unsafe.Pointer)

//go:wasmimport wasi:io/poll@0.2.0 [resource-drop]pollable
func dropPollable(pollable)

//go:wasmimport wasi:clocks/monotonic-clock@0.2.0 subscribe-duration
func subscribeDuration(nanoseconds uint64) pollable
