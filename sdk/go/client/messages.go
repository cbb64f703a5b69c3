package client

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"reprise"
	"reprise/internal/wire"
)

// Send adds a message to one of the run's channels.
func Send[T, Out any](ctx context.Context, run Run[Out], channel reprise.Channel[T], message T) error {
	query, err := run.create.query()
	if err != nil {
		return err
	}
	_, err = run.post(ctx, query, message, "channels", string(channel))
	return err
}

// DropMessage drops the first unread message of one of the run's channels.
func DropMessage[T, Out any](ctx context.Context, run Run[Out], channel reprise.Channel[T]) error {
	_, err := run.send(ctx, request{method: http.MethodDelete, path: []string{"channels", string(channel)}})
	return err
}

// Get reads one of the run's attributes. If it is not set, the error is a *Problem with the status 404.
func Get[T, Out any](ctx context.Context, run Run[Out], attribute reprise.Attribute[T]) (T, error) {
	reply, err := run.get(ctx, nil, "attributes", string(attribute))
	return decodeReply[T](reply, err, "attribute `"+string(attribute)+"`")
}

// Call calls one of the run's handlers, and waits for its reply. If the handler fails, the error is its
// *reprise.Failure.
func Call[In, Reply, Out any](
	ctx context.Context, run Run[Out], handler reprise.Handler[In, Reply], input In, options ...reprise.CallOption,
) (Reply, error) {
	query, err := run.create.query()
	if err != nil {
		return *new(Reply), err
	}
	query.Set("wait", longPoll)
	members := gather(options)
	if name, ok := members["name"].(string); ok {
		query.Set("name", name)
	}
	if members["metadata"] != nil {
		metadata, err := wire.Encode(members["metadata"])
		if err != nil {
			return *new(Reply), err
		}
		query.Set("metadata", metadata)
	}

	reply, err := run.post(ctx, query, input, "handlers", handler.Name())
	if err == nil && reply.status == http.StatusAccepted {
		reply.body, err = run.collect(ctx, reply)
	}
	return decodeReply[Reply](reply, err, "the handler's reply")
}

// collect waits for an update that had not ended when the daemon replied.
func (r Run[Out]) collect(ctx context.Context, accepted response) (reprise.JSON, error) {
	type span struct {
		Name    string           `json:"name"`
		Output  reprise.JSON     `json:"output"`
		Failure *reprise.Failure `json:"failure"`
		Stats   struct {
			EndTime string `json:"end_time"`
		} `json:"stats"`
	}
	update, err := decodeValue[span](accepted.body, "the daemon's reply")
	for name := update.Name; err == nil; {
		var reply response
		reply, err = r.get(ctx, url.Values{"wait": {longPoll}}, "updates", name)
		if update, err = decodeReply[span](reply, err, "the daemon's reply"); err != nil {
			break
		}
		if update.Stats.EndTime == "" {
			err = sleep(ctx, time.Second) // A paused run answers at once.
		} else if update.Failure != nil {
			return nil, update.Failure
		} else {
			return update.Output, nil
		}
	}
	return nil, err
}

func (c *creation) query() (url.Values, error) {
	if c == nil {
		return url.Values{}, nil
	}
	input, err := wire.Encode(c.input)
	if err != nil {
		return nil, err
	}
	// An older daemon takes only a workflow's name.
	create := c.workflow
	if options := gather(c.options); len(options) > 0 {
		options["workflow"] = c.workflow
		create, err = wire.Encode(options)
	}
	return url.Values{"create": {create}, "create_input": {input}}, err
}
