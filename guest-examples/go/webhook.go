package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"reprise"
	"reprise/httpclient"
)

type Webhook struct {
	URL  string       `json:"url"`
	Body reprise.JSON `json:"body"`
}

type Delivery struct {
	Status   int    `json:"status"`
	Body     string `json:"body"`
	Attempts int    `json:"attempts"`
}

var deliver = reprise.NewStep("deliver", post, placement,
	reprise.Retries(5), reprise.RetryDelay(200*time.Millisecond), reprise.Timeout(30*time.Second))

var _ = reprise.NewWorkflow("webhook", func(hook Webhook) (Delivery, error) {
	return deliver.Run(hook)
}, reprise.Description("Posts a body to a URL, with the same idempotency key on every attempt."))

func post(hook Webhook) (Delivery, error) {
	body, err := json.Marshal(hook.Body)
	if err != nil {
		return Delivery{}, reprise.NoRetry(err)
	}
	request, err := http.NewRequest(http.MethodPost, hook.URL, bytes.NewReader(body))
	if err != nil {
		return Delivery{}, reprise.NoRetry(err)
	}
	step := reprise.StepInfo()
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Idempotency-Key", step.IdempotencyKey)

	response, err := httpclient.Check(http.DefaultClient.Do(request))
	if err != nil {
		return Delivery{}, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return Delivery{response.StatusCode, string(reply), step.Attempt}, err
}
