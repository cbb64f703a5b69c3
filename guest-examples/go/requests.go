package main

// What the conformance suite runs to test the HTTP client.

import (
	"bufio"
	"io"
	"net/http"
	"strings"

	"reprise"
	_ "reprise/httpclient"
)

type Outgoing struct {
	Method  string            `json:"method"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
	Body    string            `json:"body"`
}

type Incoming struct {
	Status int    `json:"status"`
	Body   string `json:"body"`
}

var sendRequest = reprise.NewStep("send_request", func(outgoing Outgoing) (Incoming, error) {
	request, err := http.NewRequest(outgoing.Method, outgoing.URL, strings.NewReader(outgoing.Body))
	if err != nil {
		return Incoming{}, err
	}
	for name, value := range outgoing.Headers {
		request.Header.Set(name, value)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return Incoming{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Incoming{response.StatusCode, string(body)}, err
}, reprise.Retries(0), placement)

var _ = reprise.NewWorkflow("request", func(outgoing Outgoing) (Incoming, error) { return sendRequest.Run(outgoing) })

type Events struct {
	URL         string `json:"url"`
	Acknowledge string `json:"acknowledge"`
}

var readLines = reprise.NewStep("read_lines", func(events Events) ([]string, error) {
	response, err := http.Get(events.URL)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var lines []string
	scanner := bufio.NewScanner(response.Body)
	for scanner.Scan() {
		lines = append(lines, scanner.Text())
		if strings.HasPrefix(scanner.Text(), "data") {
			acknowledged, err := http.Get(events.Acknowledge)
			if err != nil {
				return nil, err
			}
			acknowledged.Body.Close()
		}
	}
	return lines, scanner.Err()
}, reprise.Retries(0), placement)

var _ = reprise.NewWorkflow("listen", func(events Events) ([]string, error) { return readLines.Run(events) })
