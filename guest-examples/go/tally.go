package main

import "reprise"

const numbers reprise.Channel[*int64] = "in"

var (
	tally = reprise.NewMachine[reprise.None, int64]("tally",
		reprise.Description("Adds up the numbers from channel `in`, until it gets null."),
		reprise.Channels(numbers))
	count = reprise.NewState[int64](tally, "count")
)

func init() {
	tally.Define(func(reprise.None) (reprise.Decision, error) {
		return reprise.GoTo(count.With(0)), nil
	}, reprise.Next(count))

	// Each message ends in a checkpoint, so recovery costs the same however many there have been.
	count.Define(func(sum int64) (reprise.Decision, error) {
		number, err := numbers.Receive()
		if number == nil {
			return reprise.Complete(sum), err
		}
		return reprise.GoTo(count.With(sum + *number)), nil
	}, reprise.Next(count))
}
