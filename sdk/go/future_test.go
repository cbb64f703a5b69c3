package reprise

import (
	"testing"
	"testing/synctest"
	"time"

	"reprise/internal/host"
)

// A recorder numbers operations from 1, and notes which are canceled.
type recorder struct {
	host.Imports
	last     host.Operation
	canceled []host.Operation
}

func record() *recorder {
	clear(open)
	clear(unread)
	fake := &recorder{}
	host.Host = fake
	return fake
}

func (r *recorder) Receive(string) host.Operation { r.last++; return r.last }
func (r *recorder) Timer(string) host.Operation   { r.last++; return r.last }
func (r *recorder) Cancel(id host.Operation)      { r.canceled = append(r.canceled, id) }

const inbox Channel[int] = "in"

func TestAnyTakesTheEarliestAndPutsTheOthersBack(t *testing.T) {
	fake := record()
	receives := []*Future[int]{inbox.StartReceive(), inbox.StartReceive(), inbox.StartReceive()}
	deliver(2, host.Outcome{Output: "20"})
	deliver(1, host.Outcome{Output: "10"})
	position, message, err := Any(receives...)
	expect(t, []any{position, message, err}, []any{1, 20, nil})
	expect(t, fake.canceled, []host.Operation{1, 3})
	expect(t, receives[0].Wait(), ErrAbandoned)
}

func TestAJoinThatIsCanceledReadsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := record()
		var err error
		go func() { _, err = inbox.Join(2) }()
		synctest.Wait()
		deliver(1, host.Outcome{Output: "10"})
		failAll(inOrder(open), ErrCanceled)
		synctest.Wait()
		expect(t, err, ErrCanceled)
		expect(t, fake.canceled, []host.Operation{1})
	})
}

func TestOnlyUnreadMessagesGoBack(t *testing.T) {
	fake := record()
	read, _ := inbox.StartReceive(), inbox.StartReceive()
	deliver(1, host.Outcome{Output: "10"})
	deliver(2, host.Outcome{Output: "20"})
	expect(t, read.Wait(), nil)
	read.Cancel()
	putBackUnread()
	expect(t, fake.canceled, []host.Operation{2})
}

func TestWithinGivesUpTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := record()
		go func() {
			synctest.Wait()
			deliver(2, host.Outcome{Output: "null"})
		}()
		_, ok, err := Within(time.Second, inbox.StartReceive())
		expect(t, []any{ok, err}, []any{false, nil})
		expect(t, fake.canceled, []host.Operation{1})
	})
}

func TestACombinationNeedsItsWholeGroup(t *testing.T) {
	fake := record()
	a, b, c := inbox.StartReceive(), inbox.StartReceive(), inbox.StartReceive()
	deliver(1, host.Outcome{Output: "10"})
	deliver(3, host.Outcome{Output: "30"})
	expect(t, WaitCombination([]Started{a, b}, []Started{a, c}), 1)
	expect(t, len(fake.canceled), 0)
	expect(t, len(b.watchers), 0)
}
