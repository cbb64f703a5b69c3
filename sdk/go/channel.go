package reprise

import (
	"reflect"

	"reprise/internal/host"
)

// A Channel is the name of a durable first-in first-out queue of T. Each run has its own.
//
//	const votes reprise.Channel[bool] = "votes"
type Channel[T any] string

// AnyChannel is a [Channel] of any type.
type AnyChannel interface{ declaration() channelEntry }

// Channels declares the channels that a workflow reads. The host refuses a message that does not fit one of them, and
// warns of a message to any other channel.
func Channels(channels ...AnyChannel) WorkflowOption { return option{"channels", channels} }

func (c Channel[T]) declaration() channelEntry {
	check := func(message string) error {
		_, err := decode[T](message, "the message")
		return err
	}
	return channelEntry{string(c), reflect.TypeFor[T](), check}
}

// Receive waits for the next message.
func (c Channel[T]) Receive() (T, error) { return c.StartReceive().Get() }

// StartReceive starts to wait for the next message. Unless [Future.Get] reads it, the message goes back to the channel
// when the future is canceled or the state ends.
func (c Channel[T]) StartReceive() *Future[T] {
	return &Future[T]{trackReceive(host.Host.Receive(string(c))), "the message"}
}

// Join waits for count messages, such as one from each parallel branch. It reads all of them or none.
func (c Channel[T]) Join(count int) ([]T, error) {
	receives := make([]*Future[T], count)
	for i := range receives {
		receives[i] = c.StartReceive()
	}
	return All(receives...)
}

// Len is how many messages wait. None can arrive between this and a decision in the same turn.
func (c Channel[T]) Len() int { return host.Host.ChannelLength(string(c)) }

// Send adds a message to this run's channel.
func (c Channel[T]) Send(message T) { host.Host.Send(nil, string(c), encode(message), "{}") }

// SendTo adds a message to another run's channel, exactly once. Wait only to learn whether that run took it.
func (c Channel[T]) SendTo(run Run, message T) *Future[None] {
	id := host.Host.Send(&run.ID, string(c), encode(message), gather(run.create).text())
	return newFuture[None](id, "the result of the send")
}
