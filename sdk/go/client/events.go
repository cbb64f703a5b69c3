package client

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// maxEventLine is far above what a daemon sends.
const maxEventLine = 16 << 20

// The daemon sends a comment every 10 seconds, so after this long it must be frozen or gone.
var silenceTimeout = 30 * time.Second

var errDisconnected = errors.New("the connection has ended")

// A rawEvent is a server-sent event. A value has no name.
type rawEvent struct {
	id   uint64
	name string
	data []byte
}

// An eventSource is one open reply with server-sent events.
type eventSource struct {
	body   io.Closer
	lines  *bufio.Scanner
	cancel context.CancelFunc
}

// openEvents tries for as long as any other request does.
func (c *Client) openEvents(ctx context.Context, path []string, query url.Values) (*eventSource, error) {
	var source *eventSource
	reply, err := c.repeat(ctx, func() (response, error) {
		connection, cancel := context.WithCancel(ctx)
		timeout := time.AfterFunc(requestTimeout, cancel)
		defer timeout.Stop()
		incoming, err := c.begin(connection, request{method: http.MethodGet, path: path, query: query}, "")
		if err != nil {
			cancel()
			return response{}, err
		}
		if !strings.HasPrefix(incoming.Header.Get("Content-Type"), "text/event-stream") {
			defer cancel()
			return readResponse(incoming)
		}
		source = &eventSource{body: incoming.Body, lines: bufio.NewScanner(incoming.Body), cancel: cancel}
		source.lines.Buffer(nil, maxEventLine)
		return response{status: http.StatusOK}, nil
	})
	if err == nil && source == nil {
		err = reply.refusal()
	}
	return source, err
}

// next gives errDisconnected if the reply ends or falls silent. Only time that is spent here counts as silence.
func (s *eventSource) next() (rawEvent, error) {
	silence := time.AfterFunc(silenceTimeout, s.cancel)
	defer silence.Stop()
	var event rawEvent
	for s.lines.Scan() {
		silence.Reset(silenceTimeout)
		line := s.lines.Text()
		if line == "" && event.data != nil {
			return event, nil
		}
		switch field, value, _ := strings.Cut(line, ": "); field {
		case "id":
			event.id, _ = strconv.ParseUint(value, 10, 64) // The daemon's ids are numbers.
		case "event":
			event.name = value
		case "data":
			event.data = []byte(value)
		}
	}
	if errors.Is(s.lines.Err(), bufio.ErrTooLong) {
		return rawEvent{}, fmt.Errorf("the server sent a line of over %d bytes; is it a Reprise daemon?", maxEventLine)
	}
	return rawEvent{}, errDisconnected
}

func (s *eventSource) close() {
	s.cancel()
	s.body.Close()
}
