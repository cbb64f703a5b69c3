package main

import (
	"errors"
	"runtime"
	"sync"

	"reprise"
)

// churn tests the SDK: the collector's goroutines and timers must not show in a journal, nor end a turn early.
var _ = reprise.NewWorkflow("churn", func(rounds uint64) (uint64, error) {
	var workers sync.WaitGroup
	failures := make([]error, 4)
	for worker := range failures {
		workers.Go(func() { failures[worker] = litter(rounds) })
	}
	workers.Wait()
	runtime.GC()
	last, err := square.Run(rounds)
	return last, errors.Join(append(failures, err)...)
})

func litter(rounds uint64) error {
	for round := range rounds {
		garbage := make([][]byte, 1024)
		for i := range garbage {
			garbage[i] = make([]byte, 8<<10)
		}
		if _, err := square.Run(round); err != nil {
			return err
		}
		runtime.KeepAlive(garbage)
	}
	return nil
}
