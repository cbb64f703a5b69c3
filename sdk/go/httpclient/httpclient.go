// Package httpclient lets steps use net/http. Importing it makes [Transport] the default, so that http.Get and any
// client without a transport of its own reach the hosts that the operator has granted.
package httpclient

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"

	"reprise"
	"reprise/internal/wasi"
)

// Outside WebAssembly the default stays Go's own, which libraries expect to be an *http.Transport.
func init() {
	if runtime.GOOS == "wasip1" {
		http.DefaultTransport = Transport{}
	}
}

// Transport sends requests through the host, which owns the connections and TLS.
type Transport struct{}

// RoundTrip implements http.RoundTripper. It blocks only its own goroutine, and heeds the request's context.
func (Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	return wasi.RoundTrip(request)
}

// Check turns a status of 400 or more into a failure of kind "http", with the status as its details. The failure is
// final, unless the status is 408, 429 or 5xx. Then the step's next attempt waits as the response's Retry-After says.
//
//	response, err := httpclient.Check(http.Get(url))
func Check(response *http.Response, err error) (*http.Response, error) {
	const quotedBytes = 500
	if err != nil || response.StatusCode < http.StatusBadRequest {
		return response, err
	}
	defer response.Body.Close()
	excerpt, _ := io.ReadAll(io.LimitReader(response.Body, quotedBytes)) // the status matters more than a broken body
	status := response.StatusCode
	// The path and query may hold a secret.
	message := fmt.Sprintf("%s answered %s %s", response.Request.URL.Host, response.Status, excerpt)
	failure := &reprise.Failure{
		Kind:      "http",
		Message:   strings.TrimSpace(message),
		Retryable: status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= 500,
	}
	failure = failure.WithDetails(status)
	if delay := response.Header.Get("Retry-After"); delay != "" && failure.Retryable {
		return nil, reprise.RetryAfter(failure, delay)
	}
	return nil, failure
}
