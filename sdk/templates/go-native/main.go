package main

import "reprise"

// A native step runs in an ordinary Go process, with any package, the environment and the network. Its result is
// recorded, and it is tried again if it fails.
var greet = reprise.NewStep("greet", func(name string) (string, error) {
	return "Hello, " + name + "!", nil
}, reprise.Native(), reprise.RetryJitter(0.2))

// A workflow runs in the sandbox. It survives restarts, and goes on from where it was.
var hello = reprise.NewWorkflow("hello", func(name string) (string, error) {
	return greet.Run(name)
})

// Go requires this, but Reprise never calls it.
func main() {}
