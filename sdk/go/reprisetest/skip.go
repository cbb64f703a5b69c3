package reprisetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"reprise/client"
	"reprise/internal/protocol"
)

// A timeSkipper moves the server's clock whenever a client asks to wait for a run, or for more of a stream.
type timeSkipper struct{ session *session }

func (s timeSkipper) RoundTrip(request *http.Request) (*http.Response, error) {
	// A run's id may have a slash, so this splits the path while it is still escaped.
	path := strings.Split(strings.TrimPrefix(request.URL.EscapedPath(), "/v1/runs/"), "/")
	run, err := url.PathUnescape(path[0])
	if err != nil {
		return nil, err
	}
	if len(path) == 3 && path[1] == "streams" {
		return s.follow(request, run)
	}

	query := request.URL.Query()
	until := map[string]string{"stopped": "stopped", "closed": "over"}[query.Get("until")]
	if until == "" {
		return http.DefaultTransport.RoundTrip(request)
	}
	if err := s.session.request(protocol.Message{Type: "play", Run: run, Until: until}); err != nil {
		return refusal(err.Error()), nil
	}

	// All that can happen has happened, so there is nothing left to wait for.
	request = request.Clone(request.Context())
	query.Del("wait")
	query.Del("until")
	request.URL.RawQuery = query.Encode()
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil || until == "stopped" {
		return response, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	var details client.Details
	if json.Unmarshal(body, &details) == nil && details.Status == "RESUMABLE" {
		return refusal(fmt.Sprintf("`%s` is RESUMABLE, and will not end by itself: %v", run, details.Failure)), nil
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, nil
}

// refusal is a reply that the client turns into a *client.Problem, and does not try again.
func refusal(detail string) *http.Response {
	body, _ := json.Marshal(map[string]string{"detail": detail}) // Strings always encode.
	return &http.Response{StatusCode: http.StatusConflict, Body: io.NopCloser(bytes.NewReader(body))}
}
