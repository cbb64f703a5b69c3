package main

import "reprise"

// A step may have side effects. Its result is recorded, and it is tried again if it fails.
var greet = reprise.NewStep("greet", func(name string) (string, error) {
	return "Hello, " + name + "!", nil
}, reprise.RetryJitter(0.2))

// A workflow survives restarts, and goes on from where it was.
var hello = reprise.NewWorkflow("hello", func(name string) (string, error) {
	return greet.Run(name)
})

// Go requires this, but never calls it in a component.
func main() {}
