package main

import "reprise"

var repeat = reprise.NewStep("echo", func(value reprise.JSON) (reprise.JSON, error) { return value, nil }, placement)

var _ = reprise.NewWorkflow("echo", func(value reprise.JSON) (reprise.JSON, error) {
	return repeat.Run(value)
}, reprise.Description("Passes any value through a step, unchanged."))

// echoed passes a typed value through the same step.
func echoed[T any](value T) (T, error) { return reprise.StepNamed[T, T]("echo").Run(value) }
