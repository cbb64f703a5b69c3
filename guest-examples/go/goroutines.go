package main

import (
	"context"
	"errors"
	"sync"
	"time"

	"reprise"
)

var _ = reprise.NewWorkflow("crew", crew,
	reprise.Description("Squares the numbers below n with three goroutines, which each rest between steps."))

func crew(n uint64) (sum uint64, err error) {
	const size, rest = 3, 10 * time.Millisecond
	ctx, stop := context.WithTimeoutCause(context.Background(), time.Hour, errors.New("the crew took an hour"))
	defer stop()

	jobs := make(chan uint64, n)
	for job := range n {
		jobs <- job
	}
	close(jobs)

	var workers sync.WaitGroup
	var results sync.Mutex
	for range size {
		workers.Go(func() {
			for job := range jobs {
				squared, failed := square.Run(job)
				results.Lock()
				sum, err = sum+squared, errors.Join(err, failed)
				results.Unlock()
				if failed != nil || ctx.Err() != nil {
					return
				}
				time.Sleep(rest)
			}
		})
	}
	workers.Wait()
	return sum, errors.Join(err, context.Cause(ctx))
}
