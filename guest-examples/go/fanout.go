package main

import "reprise"

var square = reprise.NewStep("square", func(n uint64) (uint64, error) { return n * n, nil }, placement)

var _ = reprise.NewWorkflow("fanout", fanout,
	reprise.Description("Squares the numbers below n in parallel steps, and adds them up."))

func fanout(n uint64) (sum uint64, err error) {
	var started []*reprise.Future[uint64]
	for i := range n {
		started = append(started, square.Start(i))
	}
	squares, err := reprise.All(started...)
	for _, each := range squares {
		sum += each
	}
	return sum, err
}
