package orders

import (
	"errors"
	"iter"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"reprise"
	"reprise/client"
	"reprise/reprisetest"
)

func expect[T comparable](t *testing.T, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("got %v, wanted %v", got, wanted)
	}
}

func expectError(t *testing.T, err error, phrase string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), phrase) {
		t.Fatalf("got %v, wanted an error with %q", err, phrase)
	}
}

func TestMocksAndTheWebHandler(t *testing.T) {
	server := reprisetest.NewServer(t, reprisetest.Config{})
	_, err := reprisetest.Start(server, Checkout, Order{"unmocked", 1}).Output(t.Context())
	expectError(t, err, "--native")

	var attempts atomic.Int32
	reprisetest.Mock(server, Charge, func(order Order) (string, error) {
		if order.Cents == 0 {
			return "", reprise.NoRetry(reprise.NewFailure("Declined", "nothing to pay"))
		}
		if attempts.Add(1) < 3 {
			Progress.Emit("goes nowhere")
			return "", reprise.RetryAfter(errors.New("the bank is busy"), time.Hour)
		}
		return "paid " + order.ID, nil
	})
	reprisetest.Mock(server, Record, func(Order) (reprise.None, error) { return reprise.None{}, nil })
	post := func(body string) string {
		recorder := httptest.NewRecorder()
		Handler(server.Client)(recorder, httptest.NewRequest("POST", "/", strings.NewReader(body)))
		return strings.TrimSpace(recorder.Body.String())
	}
	start := server.Now()
	expect(t, post(`{"id": "a/b?", "cents": 9223372036854775807}`), `{"payment":"paid a/b?","cents":9223372036854775807}`)
	expect(t, attempts.Load(), 3)
	expect(t, server.Now().Sub(start).Round(time.Hour), 2*time.Hour)
	expect(t, post(`{"id": "free"}`), "Declined")
}

func TestTalkingToRuns(t *testing.T) {
	ctx, start := t.Context(), time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)
	server := reprisetest.NewServer(t, reprisetest.Config{StartAt: start})
	refund := reprisetest.Start(server, Refund, Order{"a", 5})
	halted, err := refund.Wait(ctx)
	expect(t, err, nil)
	expect(t, halted.Asks[0].Message, "Refund a?")
	expect(t, refund.Answer(ctx, halted.Asks[0].Name, true), nil)

	// Time passes only when the stream has nothing more.
	next, stop := iter.Pull2(client.Follow(ctx, refund, Progress))
	defer stop()
	event, err, _ := next()
	expect(t, err, nil)
	expect(t, event, client.Event[string]{ID: 1, Value: "approved"})
	server.Advance(71 * time.Hour)
	stage, err := client.Get(ctx, refund, Stage)
	expect(t, err, nil)
	expect(t, stage, "cooling off")
	event, _, _ = next()
	expect(t, event.Value, "due")
	_, err, _ = next()
	expectError(t, err, "notes")
	_, err = refund.Output(ctx)
	expectError(t, err, "notes")
	expect(t, server.Now().Sub(start).Round(time.Hour), 72*time.Hour)
	expect(t, client.Send(ctx, refund, Notes, "sorry"), nil)
	receipt, err := client.Find(server.Client, Refund, refund.ID).Output(ctx)
	expect(t, err, nil)
	expect(t, receipt, Receipt{Cents: -5, Note: "sorry"})
	progress, err := client.Collect(ctx, refund, Progress)
	expect(t, err, nil)
	expect(t, strings.Join(progress, ", "), "approved, due")

	invoice := reprisetest.Start(server, Invoice, reprise.None{}, reprise.ID("a/streams/b"))
	for event, err := range client.Follow[string](ctx, invoice, reprise.DefaultStream) {
		expect(t, err, nil)
		callbacks, err := invoice.Callbacks(ctx)
		expect(t, err, nil)
		expect(t, callbacks[0].URL, event.Value)
		expect(t, callbacks[0].ExpiresAt.Sub(server.Now()).Round(time.Minute), time.Hour)
		response, err := http.Post(event.Value, "application/json", strings.NewReader(`{"cents": 5}`))
		expect(t, err, nil)
		response.Body.Close()
	}
	paid, err := invoice.Output(ctx)
	expect(t, err, nil)
	expect(t, paid.Cents, 5)

	byName := reprisetest.Start(server, reprise.WorkflowNamed[reprise.JSON, reprise.JSON]("refund"), reprise.JSON("{}"))
	expect(t, byName.Cancel(ctx, "no need"), nil)
	_, err = byName.Output(ctx)
	expect(t, errors.Is(err, reprise.ErrCanceled), true)

	till := client.OrCreate(server.Client, Till, "till", math.MaxInt64-1)
	sum, err := client.Call(ctx, till, Add, 1, reprise.Name("first"), reprise.Metadata(map[string]int{"lane": 2}))
	expect(t, err, nil)
	expect(t, sum, math.MaxInt64)
	_, err = client.Call(ctx, till, Add, -1)
	expect(t, reprise.Kind(err), "Negative")

	_, err = client.Find(server.Client, Refund, "nobody").Show(ctx)
	var problem *client.Problem
	expect(t, errors.As(err, &problem) && problem.Status == 404, true)
}
