package reprise

import (
	"time"

	"reprise/internal/host"
)

// An Answer is what a person answered.
type Answer[T any] struct {
	Answer T `json:"answer"`
	// By is the name of the token that gave it, if there was one.
	By   string    `json:"by" wire:"nullable"`
	Time time.Time `json:"time"`
}

// Ask asks a person to do the action, and waits for the answer. The run is HALTED while the question is open.
func Ask[T any](action string, options ...AskOption) (Answer[T], error) {
	return StartAsk[T](action, options...).Get()
}

// StartAsk asks now, to wait for the answer later.
func StartAsk[T any](action string, options ...AskOption) *Future[Answer[T]] {
	return newFuture[Answer[T]](host.Host.Ask(action, gather(options).text()), "the answer")
}

// Message is what to tell the person.
func Message(text string) AskOption { return option{"message", text} }

// Data is a value to show, and to fill the form with.
func Data(value any) AskOption { return option{"data", value} }

// RunStarter, among the [Assignees], stands for whoever started the run.
const RunStarter = "run:starter"

// Assignees are the names of the tokens that may answer, beside admins.
func Assignees(names ...string) AskOption { return option{"assignees", append([]string{}, names...)} }

// Deadline fails the question with [ErrTimeout] at this time.
func Deadline(instant time.Time) AskOption { return at("deadline", instant) }
