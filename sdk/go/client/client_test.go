package client

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"reprise"
)

var checkout = reprise.WorkflowNamed[int, int64]("checkout")

// scripted gives the replies in turn, each as "STATUS BODY", and notes the requests.
func scripted(t *testing.T, replies ...string) (*Client, *[]*http.Request) {
	var requests []*http.Request
	server := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		var status int
		reply := replies[len(requests)]
		requests = append(requests, request)
		fmt.Sscan(reply, &status)
		writer.WriteHeader(status)
		fmt.Fprint(writer, reply[len("200 "):])
	}))
	t.Cleanup(server.Close)
	t.Setenv("REPRISE_SERVER", server.URL+"/")
	t.Setenv("REPRISE_TOKEN", "hunter2")
	t.Setenv("REPRISE_NAMESPACE", "prod")
	daemon, err := New(Config{})
	if err != nil {
		t.Fatal(err)
	}
	return daemon, &requests
}

func TestARetryKeepsItsKey(t *testing.T) {
	daemon, requests := scripted(t, `503 {"detail": "busy"}`, `201 {"id": "a"}`, `201 {"id": "b"}`)
	for _, wanted := range []string{"a", "b"} {
		if run, err := Start(t.Context(), daemon, checkout, 1); err != nil || run.ID != wanted {
			t.Fatalf("got %q, %v", run.ID, err)
		}
	}
	key := func(i int) string { return (*requests)[i].Header.Get("Idempotency-Key") }
	if key(0) != key(1) || key(1) == key(2) {
		t.Errorf("the keys are %s, %s and %s", key(0), key(1), key(2))
	}
	first := (*requests)[0]
	got := first.RequestURI + " " + first.Header.Get("Authorization")
	if got != "/v1/runs?namespace=prod Bearer hunter2" {
		t.Error(got)
	}
}

func TestARefusalIsNotRetried(t *testing.T) {
	daemon, _ := scripted(t, `409 {"detail": "it is taken"}`, `404 <html>`)
	for _, wanted := range []Problem{{409, "it is taken"}, {404, "the server answered 404 <html>"}} {
		_, err := Start(t.Context(), daemon, checkout, 1, reprise.ID("a"))
		if problem := (*Problem)(nil); !errors.As(err, &problem) || *problem != wanted {
			t.Errorf("got %v", err)
		}
	}
}

func TestASlowUpdateIsCollected(t *testing.T) {
	daemon, requests := scripted(t, `202 {"name": "add_1"}`,
		`200 {"output": 9007199254740993, "stats": {"end_time": "x"}}`)
	sum, err := Call(t.Context(), Find(daemon, checkout, "a"), reprise.HandlerNamed[int, int64]("add"), 1)
	if err != nil || sum != 9007199254740993 || (*requests)[1].URL.Path != "/v1/runs/a/updates/add_1" {
		t.Errorf("got %d, %v", sum, err)
	}
}

func TestCreateIsANameUnlessItHasOptions(t *testing.T) {
	daemon, requests := scripted(t, `200 {}`, `200 {}`)
	plain := OrCreate(daemon, checkout, "a", 1)
	replacing := OrCreate(daemon, checkout, "a", 1, reprise.IfExists(reprise.ExistsReplaceClosed))
	for _, run := range []Run[int64]{plain, replacing} {
		if err := Send(t.Context(), run, reprise.Channel[bool]("votes"), true); err != nil {
			t.Fatal(err)
		}
	}
	for i, wanted := range []string{"checkout", `{"if_exists":"replace_closed","workflow":"checkout"}`} {
		if got := (*requests)[i].URL.Query().Get("create"); got != wanted {
			t.Errorf("got %s", got)
		}
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	if _, err := New(Config{Server: "localhost:7420"}); err == nil || !strings.Contains(err.Error(), "such as http://") {
		t.Errorf("got %v", err)
	}
	daemon, _ := scripted(t)
	if _, err := Start(t.Context(), daemon, checkout, 1, reprise.ID("")); err != errEmptyID {
		t.Errorf("got %v", err)
	}
}
