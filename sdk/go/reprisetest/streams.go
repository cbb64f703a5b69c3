package reprisetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"

	"reprise/client"
	"reprise/internal/protocol"
)

// follow gives what a stream has, and moves the clock only if that is nothing. So a test can react to a value before
// the run's timers fire. The reply of an open run has no last event, which makes the client ask again.
func (s timeSkipper) follow(request *http.Request, run string) (*http.Response, error) {
	request = request.Clone(request.Context())
	query := request.URL.Query()
	query.Set("follow", "false")
	request.URL.RawQuery = query.Encode()

	moves := []protocol.Message{{Type: "advance", By: 0}, {Type: "play", Run: run, Until: "over"}}
	var stuck error
	for {
		response, err := http.DefaultTransport.RoundTrip(request)
		if err != nil || response.StatusCode != http.StatusOK {
			return response, err
		}
		body, err := io.ReadAll(response.Body)
		response.Body.Close()
		if err != nil {
			return nil, err
		}
		body, status := withoutEarlyEnd(body)
		if bytes.Contains(body, []byte("\ndata: ")) {
			response.Body = io.NopCloser(bytes.NewReader(body))
			return response, nil
		}
		if stuck != nil {
			return refusal(stuck.Error()), nil
		}
		if len(moves) == 0 {
			return refusal(fmt.Sprintf("`%s` is %s, and will not end by itself", run, status)), nil
		}
		stuck = s.session.request(moves[0])
		moves = moves[1:]
	}
}

// withoutEarlyEnd removes the event "end" if the run is still open. It also gives the run's status.
func withoutEarlyEnd(body []byte) ([]byte, string) {
	events, data, _ := bytes.Cut(body, []byte("event: end\ndata: "))
	var end client.Details
	if json.Unmarshal(data, &end) != nil || slices.Contains([]string{"SUCCESSFUL", "FAILED", "CANCELED"}, end.Status) {
		return body, end.Status
	}
	return events, end.Status
}
