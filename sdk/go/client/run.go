package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"reprise"
	"reprise/internal/wire"
)

// A Workflow is a [reprise.Workflow] or a [reprise.Machine].
type Workflow[In, Out any] interface {
	Name() string
	Run(In, ...reprise.RunOption) (Out, error)
}

// A Run refers to a run whose output is an Out.
type Run[Out any] struct {
	ID     string
	client *Client
	// create starts the run if a send or call finds none.
	create *creation
}

type creation struct {
	workflow string
	input    any
	options  []reprise.RunOption
}

// Details are a run as it was at one moment.
type Details struct {
	ID       string `json:"id"`
	Workflow string `json:"workflow"`
	// Status is PENDING, RUNNING, HALTED, RESUMABLE, SUCCESSFUL, FAILED or CANCELED.
	Status  string           `json:"status"`
	Input   reprise.JSON     `json:"input"`
	Output  reprise.JSON     `json:"output"`
	Failure *reprise.Failure `json:"failure"`
	// Asks are what the run waits for people to answer.
	Asks []Ask `json:"asks"`
}

// An Ask is an open question. [Run.Answer] takes its name.
type Ask struct {
	Name    string       `json:"name"`
	Message string       `json:"message"`
	Data    reprise.JSON `json:"data"`
}

// A Callback is a callback URL that works now.
type Callback struct {
	// Name is its channel, or its ask's action.
	Name string `json:"name"`
	URL  string `json:"url"`
	// ExpiresAt is zero if the URL does not expire.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	Once      bool      `json:"once"`
	Ask       bool      `json:"ask"`
}

// Start starts a run. Without [reprise.ID], the daemon chooses its id, which a [reprise.Debounce] burst shares.
func Start[In, Out any](
	ctx context.Context, c *Client, workflow Workflow[In, Out], input In, options ...reprise.RunOption,
) (Run[Out], error) {
	text, err := wire.Encode(input)
	if err != nil {
		return Run[Out]{}, err
	}
	members := gather(options)
	members["workflow"], members["input"] = workflow.Name(), reprise.JSON(text)
	start := request{method: http.MethodPost, path: []string{"runs"}}
	if id, ok := members["id"].(string); ok {
		if id == "" {
			return Run[Out]{}, errEmptyID
		}
		delete(members, "id")
		start = request{method: http.MethodPut, path: []string{"runs", id}}
	}
	if start.body, err = wire.Encode(members); err != nil {
		return Run[Out]{}, err
	}
	reply, err := c.send(ctx, start)
	started, err := decodeReply[Details](reply, err, "the daemon's reply")
	return Run[Out]{ID: started.ID, client: c}, err
}

// Find refers to a run of the workflow. It does not ask whether the run exists.
func Find[In, Out any](c *Client, _ Workflow[In, Out], id string) Run[Out] {
	return Run[Out]{ID: id, client: c}
}

// OrCreate refers to the run with this id. A [Send] or [Call] starts it with this input if it does not exist, or
// replaces it as [reprise.IfExists] says.
func OrCreate[In, Out any](
	c *Client, workflow Workflow[In, Out], id string, input In, options ...reprise.RunOption,
) Run[Out] {
	return Run[Out]{ID: id, client: c, create: &creation{workflow.Name(), input, options}}
}

// Show gives the run as it is now.
func (r Run[Out]) Show(ctx context.Context) (Details, error) { return r.show(ctx, nil) }

// Wait waits until the run has closed, or is HALTED or RESUMABLE.
func (r Run[Out]) Wait(ctx context.Context) (Details, error) {
	for {
		details, err := r.show(ctx, url.Values{"wait": {longPoll}, "until": {"stopped"}})
		if err != nil || (details.Status != "PENDING" && details.Status != "RUNNING") {
			return details, err
		}
	}
}

// Output waits for the run to close. If it failed or was canceled, the error is its *reprise.Failure.
func (r Run[Out]) Output(ctx context.Context) (Out, error) {
	for {
		details, err := r.show(ctx, url.Values{"wait": {longPoll}, "until": {"closed"}})
		if err != nil {
			return *new(Out), err
		}
		switch details.Status {
		case "SUCCESSFUL":
			return decodeValue[Out](details.Output, "the run's output")
		case "FAILED", "CANCELED":
			if details.Failure != nil {
				return *new(Out), details.Failure
			}
			return *new(Out), &reprise.Failure{Kind: "canceled", Message: fmt.Sprintf("`%s` was canceled", r.ID)}
		}
	}
}

// Answer answers what the run asks.
func (r Run[Out]) Answer(ctx context.Context, ask string, answer any) error {
	_, err := r.post(ctx, nil, answer, "asks", ask)
	return err
}

// Callbacks gives the run's live callback URLs, oldest first.
func (r Run[Out]) Callbacks(ctx context.Context) ([]Callback, error) {
	type list struct {
		Callbacks []Callback `json:"callbacks"`
	}
	reply, err := r.get(ctx, nil, "callbacks")
	listed, err := decodeReply[list](reply, err, "the daemon's reply")
	return listed.Callbacks, err
}

// Cancel tells the run to stop, and lets it compensate.
func (r Run[Out]) Cancel(ctx context.Context, reason string) error {
	_, err := r.post(ctx, nil, map[string]any{"reason": reason}, "cancel")
	return err
}

// CancelAgain is Cancel, but if the run has gone on after an earlier cancel, it also interrupts the steps and children
// that the run waits for.
func (r Run[Out]) CancelAgain(ctx context.Context, reason string) error {
	_, err := r.post(ctx, nil, map[string]any{"reason": reason, "again": true}, "cancel")
	return err
}

// ForceCancel stops the run without telling its code.
func (r Run[Out]) ForceCancel(ctx context.Context, reason string) error {
	_, err := r.post(ctx, nil, map[string]any{"reason": reason, "force": true}, "cancel")
	return err
}

// CancelUpdate tells one update to stop, whether it is running or queued. The name is the call's name in the run, which
// [reprise.Name] sets.
func (r Run[Out]) CancelUpdate(ctx context.Context, name, reason string) error {
	_, err := r.post(ctx, nil, map[string]any{"reason": reason}, "updates", name, "cancel")
	return err
}

// ForceCancelUpdate stops one update without telling its code.
func (r Run[Out]) ForceCancelUpdate(ctx context.Context, name, reason string) error {
	_, err := r.post(ctx, nil, map[string]any{"reason": reason, "force": true}, "updates", name, "cancel")
	return err
}

// Resume continues a run that is RESUMABLE, FAILED or CANCELED.
func (r Run[Out]) Resume(ctx context.Context) error {
	_, err := r.post(ctx, nil, struct{}{}, "resume")
	return err
}

// errEmptyID keeps a missing id from turning a request into one for another route.
var errEmptyID = errors.New("the run's id is empty")

func (r Run[Out]) show(ctx context.Context, query url.Values) (Details, error) {
	reply, err := r.get(ctx, query)
	return decodeReply[Details](reply, err, "the daemon's reply")
}

func (r Run[Out]) get(ctx context.Context, query url.Values, path ...string) (response, error) {
	return r.send(ctx, request{method: http.MethodGet, path: path, query: query})
}

func (r Run[Out]) post(ctx context.Context, query url.Values, value any, path ...string) (response, error) {
	body, err := wire.Encode(value)
	if err != nil {
		return response{}, err
	}
	return r.send(ctx, request{method: http.MethodPost, path: path, query: query, body: body})
}

// send takes a request whose path begins after the run's id.
func (r Run[Out]) send(ctx context.Context, outgoing request) (response, error) {
	if r.ID == "" {
		return response{}, errEmptyID
	}
	outgoing.path = append([]string{"runs", r.ID}, outgoing.path...)
	return r.client.send(ctx, outgoing)
}

func gather[Option any](options []Option) map[string]any {
	members := map[string]any{}
	for _, each := range options {
		if option, ok := any(each).(wire.Option); ok {
			option.AddTo(members)
		}
	}
	return members
}

func decodeReply[T any](reply response, err error, what string) (T, error) {
	if err != nil {
		return *new(T), err
	}
	return decodeValue[T](reply.body, what)
}

// decodeValue takes a missing value for null.
func decodeValue[T any](text []byte, what string) (T, error) {
	if len(text) == 0 {
		text = []byte("null")
	}
	return wire.Decode[T](string(text), what)
}
