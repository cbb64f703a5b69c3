package reprise

import (
	"slices"
	"time"

	"reprise/internal/host"
)

// A Future is an operation that has started, and gives a T. Whatever is open when its state or update returns is
// canceled.
type Future[T any] struct {
	*operation
	what string // names the result, if it does not decode
}

// Started is a [Future] of any type.
type Started interface {
	IsFinished() bool
	Cancel()
	started() *operation
}

func newFuture[T any](id host.Operation, what string) *Future[T] {
	return &Future[T]{track(id), what}
}

func (f *Future[T]) started() *operation { return f.operation }

// Get waits for the result. For a receive, this is what takes the message.
func (f *Future[T]) Get() (T, error) {
	output, err := f.read()
	if err != nil {
		return *new(T), err
	}
	return decode[T](output, f.what)
}

// Wait is Get for a result that is not needed.
func (f *Future[T]) Wait() error {
	_, err := f.read()
	return err
}

// Done is closed once Get would not wait. It is for select.
func (f *Future[T]) Done() <-chan struct{} { return f.done }

// IsFinished reports whether Get would not wait.
func (f *Future[T]) IsFinished() bool { return f.isFinished() }

// Cancel stops a step, timer, ask or receive, and puts back a message that has not been read. A send, call or child
// goes on, and only the wait for it stops. After Get it does nothing, so it suits defer.
func (f *Future[T]) Cancel() { f.cancel() }

// All waits for every future, and gives the results in order. The first failure ends the wait and cancels the rest, so
// receives read all of their messages or none.
func All[T any](futures ...*Future[T]) ([]T, error) {
	for position := range asFinished(futures) {
		if err := futures[position].err; err != nil {
			cancelAll(futures)
			return nil, err
		}
	}
	results := make([]T, len(futures))
	for position, future := range futures {
		var err error
		if results[position], err = future.Get(); err != nil {
			cancelAll(futures)
			return nil, err
		}
	}
	return results, nil
}

// Any gives the position and the result of the first future to finish, and cancels the others.
func Any[T any](futures ...*Future[T]) (int, T, error) {
	first := firstFinished(futures)
	defer cancelAll(futures)
	result, err := futures[first].Get()
	return first, result, err
}

// Race gives the position of the first future to finish, and cancels the others. They may be of different types.
func Race(futures ...Started) int {
	first := firstFinished(futures)
	cancelAll(slices.Delete(slices.Clone(futures), first, first+1))
	return first
}

// Within gives the future's result. If the time runs out first, it cancels the future and ok is false.
func Within[T any](limit time.Duration, future *Future[T]) (result T, ok bool, err error) {
	timer := After(limit)
	if Race(future, timer) == 1 {
		return result, false, timer.Wait()
	}
	result, err = future.Get()
	return result, err == nil, err
}

// WaitAny gives the position of the first future to finish, well or badly, and leaves the others running.
func WaitAny(futures ...Started) int { return firstFinished(futures) }

// WaitCombination gives the position of the first group in which every future has finished, well or badly.
func WaitCombination(groups ...[]Started) int {
	missing := make([]int, len(groups))
	var groupOf []int
	for group, members := range groups {
		if missing[group] = len(members); len(members) == 0 {
			return group
		}
		groupOf = append(groupOf, slices.Repeat([]int{group}, len(members))...)
	}
	for position := range asFinished(slices.Concat(groups...)) {
		group := groupOf[position]
		if missing[group]--; missing[group] == 0 {
			return group
		}
	}
	panic(invalid("there is no group of futures to wait for"))
}

func firstFinished[F Started](futures []F) int {
	for position := range asFinished(futures) {
		return position
	}
	panic(invalid("there is no future to wait for"))
}

func cancelAll[F Started](futures []F) {
	for _, future := range futures {
		future.Cancel()
	}
}
