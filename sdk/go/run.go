package reprise

import (
	"time"

	"reprise/internal/host"
)

// A Run is another run in this namespace: Run{ID: "order-7"}.
type Run struct {
	ID     string
	create []option `json:"-"` // for sends and calls
}

// Output waits for the run to close, and gives its output or its failure.
func Output[T any](run Run) (T, error) { return StartOutput[T](run).Get() }

// StartOutput starts to wait for the run to close.
func StartOutput[T any](run Run) *Future[T] {
	return newFuture[T](host.Host.AwaitRun(run.ID), "the run's output")
}

// Cancel tells the run to stop, and lets it compensate. Wait only to learn whether the run got the request.
func (r Run) Cancel(reason string) *Future[None] { return r.cancel(object{"reason": reason}) }

// CancelAgain is Cancel, but if the run has gone on after an earlier cancel, it also interrupts the steps and children
// that the run waits for.
func (r Run) CancelAgain(reason string) *Future[None] {
	return r.cancel(object{"reason": reason, "again": true})
}

// ForceCancel is Cancel, but stops the run without telling its code.
func (r Run) ForceCancel(reason string) *Future[None] {
	return r.cancel(object{"reason": reason, "force": true})
}

func (r Run) cancel(options object) *Future[None] {
	id := host.Host.CancelRun(r.ID, options.text())
	return newFuture[None](id, "the result of the cancel")
}

// ID is a child's id. The default is derived from the parent's, and is the same on replay.
func ID(id string) RunOption { return option{"id", id} }

// Delay keeps the run PENDING for this long.
func Delay(delay time.Duration) RunOption { return lasting("delay", delay) }

// StartAt keeps the run PENDING until this time.
func StartAt(instant time.Time) RunOption { return at("start_at", instant) }

// RetryFinal says whether a run with [Retries] also starts over after a final failure. The default is true.
func RetryFinal(retry bool) RunOption { return option{"retry_final", retry} }

// Version pins the run to a version, by its number or its component's digest.
func Version[V int | string](version V) RunOption { return option{"version", version} }

// Pinned keeps the run on the version that it starts on.
func Pinned() RunOption { return option{"pinned", true} }

// Priority orders pending runs: higher goes first.
func Priority(priority int) RunOption { return option{"priority", priority} }

// Debounce begins the run once no further start has come for this long, with the last input. Starts with the same
// [ID], or else the same [Key], share one run. As a child, that run is detached.
func Debounce(quiet time.Duration) RunOption { return lasting("debounce", quiet) }

// DebounceMaxWait begins the run no later than this after the first start. The default is 10 times [Debounce].
func DebounceMaxWait(limit time.Duration) RunOption { return lasting("debounce_max_wait", limit) }

// IfExists says what to do if the run's id is taken.
func IfExists(policy ExistsPolicy) RunOption { return option{"if_exists", policy} }

// OnParentClose says what becomes of a child that is open when this run closes.
func OnParentClose(policy ClosePolicy) RunOption { return option{"on_parent_close", policy} }

// OnParentCancel says what becomes of a child as soon as this run is told to cancel.
func OnParentCancel(policy CancelPolicy) RunOption { return option{"on_parent_cancel", policy} }

// An ExistsPolicy is for [IfExists].
type ExistsPolicy string

// What a start does about the run that has its id.
const (
	// ExistsReturn uses it if workflow and input are the same. This is the default.
	ExistsReturn ExistsPolicy = "return"
	// ExistsReject fails with kind "conflict".
	ExistsReject ExistsPolicy = "reject"
	// ExistsReplaceClosed replaces it if it has closed.
	ExistsReplaceClosed ExistsPolicy = "replace_closed"
	// ExistsReplaceUnsuccessful replaces it if it failed or was canceled.
	ExistsReplaceUnsuccessful ExistsPolicy = "replace_unsuccessful"
	// ExistsCancelAndReplace cancels it, and replaces it.
	ExistsCancelAndReplace ExistsPolicy = "cancel_and_replace"
)

// A ClosePolicy is for [OnParentClose].
type ClosePolicy string

// What becomes of a child.
const (
	CloseCancel      ClosePolicy = "cancel"       // it is told, and may compensate; the default
	CloseForceCancel ClosePolicy = "force_cancel" // it stops at once
	CloseLeave       ClosePolicy = "leave"        // it goes on
)

// A CancelPolicy is for [OnParentCancel].
type CancelPolicy string

// What becomes of a child when its parent is told to cancel.
const (
	// ChildLeave lets it go on until its parent closes. This is the default.
	ChildLeave CancelPolicy = "leave"
	// ChildCancel tells it at once.
	ChildCancel CancelPolicy = "cancel"
	// ChildCancelAndWait tells it at once, and the parent's code sees its own cancel only when the child has closed.
	ChildCancelAndWait CancelPolicy = "cancel_and_wait"
)
