package client

import (
	"context"
	"errors"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"time"

	"reprise"
)

// reconnectPause follows a connection that gave no event.
const reconnectPause = 100 * time.Millisecond

// An Event is the next value of a stream, or else says which earlier values no longer hold.
type Event[T any] struct {
	// ID is the event's place in the stream, from 1. [FollowAfter] takes it.
	ID    uint64
	Value T
	// Discard is nil for a value.
	Discard *Discard
}

// A Discard withdraws earlier values, because their step runs again or the run has gone back.
type Discard struct {
	// IDs has the first and the last id of each range.
	IDs [][2]uint64 `json:"ids"`
	// Step names the step, if that is the cause.
	Step string `json:"step"`
}

// Covers reports whether the value with this id is withdrawn.
func (d *Discard) Covers(id uint64) bool {
	return slices.ContainsFunc(d.IDs, func(ids [2]uint64) bool { return ids[0] <= id && id <= ids[1] })
}

// Follow gives the events of one of the run's streams, from its start until the run closes. It connects again by
// itself, with no gap and no repeat. An error is the last thing that it gives.
//
//	for event, err := range client.Follow[string](ctx, run, reprise.DefaultStream) {
func Follow[T, Out any](ctx context.Context, run Run[Out], stream reprise.Stream[T]) iter.Seq2[Event[T], error] {
	return FollowAfter(ctx, run, stream, 0)
}

// FollowAfter is [Follow], but begins after the event with this id. With 0, it begins at the start.
func FollowAfter[T, Out any](
	ctx context.Context, run Run[Out], stream reprise.Stream[T], id uint64,
) iter.Seq2[Event[T], error] {
	return func(yield func(Event[T], error) bool) {
		reader := streamReader{client: run.client, run: run.ID, stream: string(stream), lastID: id}
		defer reader.disconnect()
		for {
			raw, err := reader.next(ctx)
			if err == nil && raw.name == "end" {
				return
			}
			var event Event[T]
			if err == nil {
				event, err = decodeEvent[T](raw)
			}
			if !yield(event, err) || err != nil {
				return
			}
		}
	}
}

// Collect waits for the run to close, and gives the stream's values that were not discarded. It does not tell whether
// the run has failed; [Run.Output] does.
func Collect[T, Out any](ctx context.Context, run Run[Out], stream reprise.Stream[T]) ([]T, error) {
	var kept []Event[T]
	for event, err := range Follow(ctx, run, stream) {
		switch {
		case err != nil:
			return nil, err
		case event.Discard != nil:
			kept = slices.DeleteFunc(kept, func(earlier Event[T]) bool { return event.Discard.Covers(earlier.ID) })
		default:
			kept = append(kept, event)
		}
	}
	values := make([]T, len(kept))
	for i, event := range kept {
		values[i] = event.Value
	}
	return values, nil
}

func decodeEvent[T any](raw rawEvent) (Event[T], error) {
	switch raw.name {
	case "discard":
		discard, err := decodeValue[Discard](raw.data, "the daemon's event")
		return Event[T]{ID: raw.id, Discard: &discard}, err
	case "problem":
		problem, err := decodeValue[Problem](raw.data, "the daemon's event")
		if err != nil {
			return Event[T]{}, err
		}
		return Event[T]{}, &problem
	default:
		value, err := decodeValue[T](raw.data, "the stream's value")
		return Event[T]{ID: raw.id, Value: value}, err
	}
}

// A streamReader reads one stream over as many connections as it takes.
type streamReader struct {
	client      *Client
	run, stream string
	lastID      uint64
	source      *eventSource
}

// next skips the events that a later release may add.
func (r *streamReader) next(ctx context.Context) (rawEvent, error) {
	for {
		if ctx.Err() != nil {
			return rawEvent{}, context.Cause(ctx)
		}
		isNew := r.source == nil
		if isNew {
			if err := r.connect(ctx); err != nil {
				return rawEvent{}, err
			}
		}
		event, err := r.source.next()
		if errors.Is(err, errDisconnected) {
			r.disconnect()
			if isNew {
				_ = sleep(ctx, reconnectPause) // The loop's first check sees a cancel.
			}
			continue
		}
		r.lastID = max(r.lastID, event.id)
		if err != nil || slices.Contains([]string{"", "discard", "problem", "end"}, event.name) {
			return event, err
		}
	}
}

func (r *streamReader) connect(ctx context.Context) error {
	if r.run == "" {
		return errEmptyID
	}
	if r.stream == "" {
		return errors.New("the stream's name is empty; the default stream is reprise.DefaultStream")
	}
	query := url.Values{}
	if r.lastID > 0 {
		query.Set("after", strconv.FormatUint(r.lastID, 10))
	}
	var err error
	r.source, err = r.client.openEvents(ctx, []string{"runs", r.run, "streams", r.stream}, query)
	return err
}

func (r *streamReader) disconnect() {
	if r.source != nil {
		r.source.close()
		r.source = nil
	}
}
