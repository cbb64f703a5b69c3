package client

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"reprise"
)

const numbers reprise.Stream[int64] = "numbers"

// streaming gives the reply for each value of `after`. One that ends in "…" then falls silent.
func streaming(t *testing.T, replies map[string]string) Run[int64] {
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		reply, staysOpen := strings.CutSuffix(replies[request.URL.Query().Get("after")], "…")
		writer.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprint(writer, "retry: 1000\n\n", reply)
		if staysOpen {
			writer.(http.Flusher).Flush()
			<-request.Context().Done()
		}
	}))
	t.Cleanup(server.Close)
	daemon, err := New(Config{Server: server.URL})
	if err != nil {
		t.Fatal(err)
	}
	return Find(daemon, checkout, "a")
}

func TestAStreamGoesOnAfterABreakOrSilence(t *testing.T) {
	defer func(usual time.Duration) { silenceTimeout = usual }(silenceTimeout)
	silenceTimeout = 100 * time.Millisecond
	run := streaming(t, map[string]string{
		"":  "id: 1\ndata: 9007199254740993\n\n: waiting\n\nid: 2\ndata: 2\n",
		"1": "id: 2\ndata: 22\n\n…",
		"2": "id: 3\nevent: discard\ndata: {\"ids\":[[2,2]]}\n\n",
		"3": "id: 4\nevent: novelty\ndata: {}\n\n",
		"4": "id: 5\ndata: 5\n\nevent: end\ndata: {\"status\":\"SUCCESSFUL\"}\n\n",
	})
	values, err := Collect(t.Context(), run, numbers)
	if err != nil || !slices.Equal(values, []int64{9007199254740993, 5}) {
		t.Errorf("got %v, %v", values, err)
	}
	for event, err := range FollowAfter(t.Context(), run, numbers, 1) {
		if err != nil || event != (Event[int64]{ID: 2, Value: 22}) {
			t.Errorf("got %v, %v", event, err)
		}
		break // The server could not close if this left its connection open.
	}
}

func TestAStreamEndsWithItsError(t *testing.T) {
	expired := streaming(t, map[string]string{"": "event: problem\ndata: {\"status\":401,\"detail\":\"expired\"}\n\n"})
	daemon, _ := scripted(t, `409 {"detail": "a gap"}`, `200 <html>`)
	for _, each := range []struct {
		run    Run[int64]
		wanted Problem
	}{
		{expired, Problem{401, "expired"}},
		{Find(daemon, checkout, "a"), Problem{409, "a gap"}},
		{Find(daemon, checkout, "a"), Problem{200, "the server answered 200 <html>"}},
	} {
		_, err := Collect(t.Context(), each.run, numbers)
		if problem := (*Problem)(nil); !errors.As(err, &problem) || *problem != each.wanted {
			t.Errorf("got %v, wanted %v", err, each.wanted)
		}
	}
	_, err := Collect(t.Context(), streaming(t, map[string]string{"": "id: 1\ndata: \"one\"\n\n"}), numbers)
	if err == nil || !strings.Contains(err.Error(), "does not decode") {
		t.Errorf("got %v", err)
	}
}
