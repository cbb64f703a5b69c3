// Package reprisetest runs a project's workflows in `go test`, on the real engine, with a clock that skips ahead.
//
//	func TestCheckout(t *testing.T) {
//		server := reprisetest.NewServer(t, reprisetest.Config{})
//		reprisetest.Mock(server, charge, func(Order) (string, error) { return "paid", nil })
//		run := reprisetest.Start(server, checkout, Order{Cents: 500})
//		receipt, err := run.Output(t.Context()) // days of sleep pass at once
//	}
package reprisetest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"reprise"
	"reprise/client"
	"reprise/internal/protocol"
)

// A Config says what to test. Every field is optional.
type Config struct {
	// Project is a project's folder, or a component. The default is the nearest folder with a go.mod.
	Project string
	// Native lets native steps that have no mock run. Otherwise they fail, so a forgotten mock reaches nothing.
	Native bool
	// StartAt is the clock's first reading.
	StartAt time.Time
	// With lists other components to deploy.
	With []string
}

// A Server is an engine for one test. Its clock moves only when the test advances it, or waits for a run.
type Server struct {
	// URL is where its HTTP API is.
	URL string
	// Client skips time whenever it waits for a run. Give it to the code under test.
	Client *client.Client

	t       testing.TB
	session *session
}

// NewServer builds the project and starts a server, which stops when the test ends. It runs the binary that
// REPRISE_BIN names, or else `reprise`.
func NewServer(t testing.TB, config Config) *Server {
	t.Helper()
	server, err := startServer(t, config)
	if err != nil {
		t.Fatal(err)
	}
	return server
}

func startServer(t testing.TB, config Config) (*Server, error) {
	command, err := config.command()
	if err != nil {
		return nil, err
	}
	input, err := command.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := command.StdoutPipe()
	if err != nil {
		return nil, err
	}
	var printed bytes.Buffer
	command.Stderr = &printed
	command.WaitDelay = 5 * time.Second // A step's own child may hold the pipe open.
	if err := command.Start(); err != nil {
		return nil, fmt.Errorf("cannot run `%s`; install Reprise, or set REPRISE_BIN to it: %w", command.Path, err)
	}
	stop := func() error {
		input.Close()
		return command.Wait()
	}

	connection := protocol.NewConnection(output, input)
	ready, err := connection.Receive()
	if err != nil {
		ended := stop()
		return nil, fmt.Errorf("`reprise test-server` did not start (%v):\n%s", ended, &printed)
	}
	t.Cleanup(func() {
		if err := stop(); err != nil || t.Failed() {
			t.Logf("`reprise test-server` printed:\n%s", &printed)
		}
	})

	server := &Server{URL: ready.URL, t: t, session: newSession(connection, ready.Now)}
	server.Client, err = client.New(client.Config{
		Server:     ready.URL,
		Namespace:  "default",
		RetryFor:   -1,
		HTTPClient: &http.Client{Transport: timeSkipper{server.session}},
	})
	return server, err
}

func (c Config) command() (*exec.Cmd, error) {
	project := c.Project
	if project == "" {
		var err error
		if project, err = enclosingModule(); err != nil {
			return nil, err
		}
	}
	arguments := []string{"test-server", project}
	if c.Native {
		arguments = append(arguments, "--native")
	}
	if !c.StartAt.IsZero() {
		arguments = append(arguments, "--start-at", c.StartAt.UTC().Format(time.RFC3339Nano))
	}
	for _, component := range c.With {
		arguments = append(arguments, "--with", component)
	}
	return exec.Command(cmp.Or(os.Getenv("REPRISE_BIN"), "reprise"), arguments...), nil
}

func enclosingModule() (string, error) {
	folder, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if _, err := os.Stat(filepath.Join(folder, "go.mod")); err == nil {
			return folder, nil
		}
	}
	return "", errors.New("no folder above the test has a go.mod; set Config.Project")
}

// Start is [client.Start] on the server's client. It ends the test if the run cannot start.
func Start[In, Out any](
	s *Server, workflow client.Workflow[In, Out], input In, options ...reprise.RunOption,
) client.Run[Out] {
	s.t.Helper()
	run, err := client.Start(s.t.Context(), s.Client, workflow, input, options...)
	if err != nil {
		s.t.Fatalf("cannot start `%s`: %v", workflow.Name(), err)
	}
	return run
}

// Advance moves the clock, and lets each timer on the way fire. With 0, it only waits until no run has work to do.
func (s *Server) Advance(by time.Duration) {
	s.t.Helper()
	if err := s.session.request(protocol.Message{Type: "advance", By: by.Seconds()}); err != nil {
		s.t.Fatalf("cannot advance the clock by %v: %v", by, err)
	}
}

// Now reads the server's clock.
func (s *Server) Now() time.Time { return s.session.clock() }
