// What the conformance suite runs to test streams, named delays, callback URLs and keys.

package main

import (
	"io"
	"net/http"
	"time"

	"reprise"
	"reprise/httpclient"
)

const progress reprise.Stream[int] = "progress"

// Only the delay that it names lets the second attempt begin today.
var recite = reprise.NewStep("recite", func(reprise.None) (reprise.None, error) {
	attempt := reprise.StepInfo().Attempt
	progress.Emit(attempt)
	if attempt == 1 {
		reprise.Emit("draft")
		return reprise.None{}, reprise.RetryAfter(reprise.NewFailure("Busy", "try later"), 10*time.Millisecond)
	}
	reprise.Emit("é\n")
	reprise.Emit(map[string]bool{"done": true})
	return reprise.None{}, nil
}, reprise.RetryDelay(24*time.Hour), placement)

var _ = reprise.NewWorkflow("recital", func(reprise.None) (reprise.None, error) {
	reprise.Emit("before")
	if _, err := recite.Run(reprise.None{}); err != nil {
		return reprise.None{}, err
	}
	time.Sleep(time.Millisecond)
	reprise.Emit("after")
	return reprise.None{}, nil
})

var fetchPolitely = reprise.NewStep("fetch_politely", func(url string) (string, error) {
	response, err := httpclient.Check(http.Get(url))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}, placement)

var _ = reprise.NewWorkflow("courteous", func(url string) (string, error) {
	return fetchPolitely.Run(url, reprise.RetryJitter(0.5))
})

type Payment struct {
	Cents uint64 `json:"cents"`
}

const paid reprise.Channel[reprise.InboundRequest[Payment]] = "paid"

var _ = reprise.NewWorkflow("await_payment", func(reprise.None) (map[string]any, error) {
	url := reprise.CallbackURL(paid, reprise.Once(), reprise.ExpiresIn(time.Hour))
	if _, err := reprise.StepNamed[string, string]("echo").Run(url); err != nil {
		return nil, err
	}
	request, err := paid.Receive()
	return map[string]any{
		"url":       url,
		"method":    request.Method,
		"signature": request.Header("X-Signature"),
		"query":     request.Query,
		"body":      string(request.Bytes()),
		"cents":     request.Payload.Cents,
	}, err
}, reprise.Channels(paid))

var readKey = reprise.NewStep("read_key", func(reprise.None) (string, error) {
	return reprise.StepInfo().Key, nil
}, placement)

// It passes the key that a step sees through a debounced child.
var _ = reprise.NewWorkflow("tenant", func(reprise.None) (string, error) {
	key, err := readKey.Run(reprise.None{}, reprise.Key("acme"))
	if err != nil {
		return "", err
	}
	return reprise.WorkflowNamed[string, string]("echo").Run(key,
		reprise.Key("globex"), reprise.Debounce(10*time.Millisecond), reprise.DebounceMaxWait(time.Hour))
})
