package reprise

import (
	"iter"
	"maps"
	"slices"
	"sync"

	"reprise/internal/host"
)

// An operation is the untyped part of a [Future].
type operation struct {
	id     host.Operation
	done   chan struct{}
	output string
	err    error
	// rank is the operation's place among those that have finished, from 1. It is 0 while the operation is open.
	rank     int
	watchers []watcher
}

var (
	// tables guards what follows, and the fields of each operation. There is one thread, but a goroutine may yield
	// to another at any allocation.
	tables sync.Mutex
	open   = map[host.Operation]*operation{}
	// unread holds the receives whose message user code has not seen.
	unread   = map[host.Operation]*operation{}
	lastRank int
)

func track(id host.Operation) *operation {
	tables.Lock()
	defer tables.Unlock()
	op := &operation{id: id, done: make(chan struct{})}
	open[id] = op
	return op
}

func trackReceive(id host.Operation) *operation {
	op := track(id)
	tables.Lock()
	defer tables.Unlock()
	unread[id] = op
	return op
}

func (op *operation) isFinished() bool { return op.rank != 0 }

// settle needs the lock.
func (op *operation) settle(output string, err error) {
	delete(open, op.id)
	if err != nil {
		delete(unread, op.id)
	}
	lastRank++
	op.output, op.err, op.rank = output, err, lastRank
	close(op.done)
	for _, watcher := range op.watchers {
		watcher.finished <- watcher.position
	}
	op.watchers = nil
}

func (op *operation) read() (string, error) {
	<-op.done
	tables.Lock()
	defer tables.Unlock()
	delete(unread, op.id)
	return op.output, op.err
}

func (op *operation) cancel() {
	tables.Lock()
	defer tables.Unlock()
	switch {
	case !op.isFinished():
		host.Host.Cancel(op.id)
		op.settle("", ErrAbandoned)
	case unread[op.id] != nil:
		host.Host.Cancel(op.id)
		delete(unread, op.id)
		op.output, op.err = "", ErrAbandoned
	}
}

func deliver(id host.Operation, outcome host.Outcome) {
	tables.Lock()
	defer tables.Unlock()
	if op := open[id]; op != nil {
		op.settle(outcome.Output, fromHost(outcome.Failure))
	}
}

func failAll(operations []*operation, err error) {
	tables.Lock()
	defer tables.Unlock()
	for _, op := range operations {
		if !op.isFinished() {
			op.settle("", err)
		}
	}
}

// inOrder lists a table's operations as they were started.
func inOrder(table map[host.Operation]*operation) []*operation {
	ordered := make([]*operation, 0, len(table))
	for _, id := range slices.Sorted(maps.Keys(table)) {
		ordered = append(ordered, table[id])
	}
	return ordered
}

type watcher struct {
	position int
	finished chan<- int
}

// asFinished yields the position of each operation as it finishes, beginning with those that already have.
func asFinished[F Started](futures []F) iter.Seq[int] {
	return func(yield func(int) bool) {
		finished := make(chan int, len(futures))
		var early []int
		tables.Lock()
		for position, future := range futures {
			if op := future.started(); op.isFinished() {
				early = append(early, position)
			} else {
				op.watchers = append(op.watchers, watcher{position, finished})
			}
		}
		tables.Unlock()
		defer unwatch(futures, finished)

		slices.SortStableFunc(early, func(a, b int) int { return futures[a].started().rank - futures[b].started().rank })
		for _, position := range early {
			if !yield(position) {
				return
			}
		}
		for range len(futures) - len(early) {
			if !yield(<-finished) {
				return
			}
		}
	}
}

func unwatch[F Started](futures []F, finished chan<- int) {
	tables.Lock()
	defer tables.Unlock()
	for _, future := range futures {
		op := future.started()
		op.watchers = slices.DeleteFunc(op.watchers, func(w watcher) bool { return w.finished == finished })
	}
}
