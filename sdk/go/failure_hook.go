package reprise

import "time"

// A FailedRun is the input of a failure hook. In is the failed run's input, or [JSON] for a hook of many workflows.
type FailedRun[In any] struct {
	Namespace string `json:"namespace"`
	Run       string `json:"run"`
	Workflow  string `json:"workflow"`
	// Status is FAILED or RESUMABLE. The run may have been resumed or deleted since.
	Status  string    `json:"status"`
	Failure *Failure  `json:"failure"`
	Time    time.Time `json:"time"`
	// Attempt says which whole-run attempt failed, from 1.
	Attempt int `json:"attempt"`
	// Parent is the run that started this one as its child, or "".
	Parent string `json:"parent,omitempty"`
	// By is the operator who failed the run, or "".
	By       string `json:"by,omitempty"`
	Metadata JSON   `json:"user_metadata"`
	// Input is nil if it was null, or is omitted.
	Input *In `json:"input"`
	// Omitted lists "input" or "failure.details" if that was too large to pass on.
	Omitted []string `json:"omitted"`
}
