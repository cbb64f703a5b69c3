package reprise

import (
	"time"

	"reprise/internal/host"
)

// A Place is where code runs.
type Place struct {
	Namespace string `json:"namespace"`
	Run       string `json:"run"`
	Workflow  string `json:"workflow"`
	State     string `json:"state"`   // in a state
	Handler   string `json:"handler"` // in a handler
}

// An Attempt is one attempt of a step.
type Attempt struct {
	Step             string    `json:"step"`    // as it was declared
	Name             string    `json:"name"`    // in the run
	Attempt          int       `json:"attempt"` // from 1
	FirstAttemptTime time.Time `json:"first_attempt_time"`
	// IdempotencyKey is the same on every attempt. Give it to whatever must not act twice.
	IdempotencyKey string `json:"idempotency_key"`
	// Heartbeat is what an earlier attempt last gave to [Heartbeat], or null.
	Heartbeat JSON `json:"heartbeat"`
	// Key is the step's [Key], or else its run's, or "".
	Key string `json:"key,omitempty"`
}

// Info tells where this code runs.
func Info() Place { return readInfo[Place]() }

// StepInfo tells which attempt is running. It panics outside a step.
func StepInfo() Attempt {
	attempt := readInfo[Attempt]()
	if attempt.Attempt == 0 {
		panic(invalid("StepInfo works only in a step; use Info"))
	}
	return attempt
}

// Heartbeat reports a step's progress, which its next attempt finds in [StepInfo]. It is true if the step should stop.
func Heartbeat(details any) (stop bool) {
	stop = host.Host.Heartbeat(encode(details))
	if stop {
		cancelStepContext()
	}
	return stop
}

func readInfo[T any]() T {
	info, err := decode[T](host.Host.Info(), "the host's info")
	if err != nil {
		panic(err)
	}
	return info
}
