// Package client starts runs and talks to them from any Go program, through Reprise's HTTP API. It takes the
// workflows' own declarations, so the compiler checks inputs and outputs.
//
//	daemon, err := client.New(client.Config{})
//	run, err := client.Start(ctx, daemon, orders.Checkout, order, reprise.ID("order-7"))
//	receipt, err := run.Output(ctx)
//
// A program that cannot import the declarations uses [reprise.WorkflowNamed] and [reprise.HandlerNamed].
package client

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"reprise"
)

const (
	// longPoll is how long the daemon may hold a reply.
	longPoll       = "30s"
	requestTimeout = time.Minute
	firstPause     = 100 * time.Millisecond
	maxPause       = 5 * time.Second
)

// A Config says where the daemon is. Every field is optional.
type Config struct {
	// Server defaults to REPRISE_SERVER, and then to http://127.0.0.1:7420.
	Server string
	// Token defaults to REPRISE_TOKEN.
	Token string
	// Namespace defaults to REPRISE_NAMESPACE, and then to "default".
	Namespace string
	// RetryFor is how long a busy or absent daemon is tried. The default is 30 s, and a negative value tries once.
	RetryFor time.Duration
	// HTTPClient defaults to http.DefaultClient.
	HTTPClient *http.Client
}

// A Client talks to one namespace of a daemon or cluster. Goroutines may share it. Each write has an idempotency key,
// so it takes effect once however often it is sent.
type Client struct{ config Config }

// New checks the settings. It makes no connection.
func New(config Config) (*Client, error) {
	config.Server = strings.TrimRight(cmp.Or(config.Server, os.Getenv("REPRISE_SERVER"), "http://127.0.0.1:7420"), "/")
	config.Token = cmp.Or(config.Token, os.Getenv("REPRISE_TOKEN"))
	config.Namespace = cmp.Or(config.Namespace, os.Getenv("REPRISE_NAMESPACE"), "default")
	config.RetryFor = cmp.Or(config.RetryFor, 30*time.Second)
	config.HTTPClient = cmp.Or(config.HTTPClient, http.DefaultClient)
	server, err := url.Parse(config.Server)
	if err != nil || server.Host == "" || (server.Scheme != "http" && server.Scheme != "https") {
		return nil, fmt.Errorf("`%s` is not a server's URL, such as http://127.0.0.1:7420", config.Server)
	}
	if strings.ContainsAny(config.Token, "\r\n") {
		return nil, fmt.Errorf("the token for %s has a line break; remove it", config.Server)
	}
	return &Client{config}, nil
}

// A Problem is a request that the daemon refused, or never answered.
type Problem struct {
	// Status is the HTTP status. It is 503 if there was no answer.
	Status int
	// Detail names the cause and the remedy.
	Detail string
}

func (p *Problem) Error() string { return p.Detail }

type request struct {
	method string
	// path holds the segments after /v1.
	path  []string
	query url.Values
	// body is JSON text, or empty.
	body string
}

type response struct {
	status     int
	body       []byte
	retryAfter time.Duration
}

// send repeats the request, under one idempotency key, while the daemon is busy or absent.
func (c *Client) send(ctx context.Context, r request) (response, error) {
	key := cryptorand.Text()
	return c.repeat(ctx, func() (response, error) {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		incoming, err := c.begin(ctx, r, key)
		if err != nil {
			return response{}, err
		}
		return readResponse(incoming)
	})
}

func (c *Client) repeat(ctx context.Context, exchange func() (response, error)) (response, error) {
	var deadline time.Time
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		reply, err := exchange()
		if err == nil && reply.status < http.StatusMultipleChoices {
			return reply, nil
		}
		if ctx.Err() != nil {
			return response{}, context.Cause(ctx)
		}
		if err != nil {
			detail := fmt.Sprintf("no answer from %s (%v); is `reprise serve` running there?", c.config.Server, err)
			err = &Problem{http.StatusServiceUnavailable, detail}
		} else if err = reply.refusal(); !reply.isTransient() {
			return response{}, err
		}

		if deadline.IsZero() {
			deadline = time.Now().Add(c.config.RetryFor)
		}
		remaining := time.Until(deadline)
		if remaining <= 0 {
			return response{}, err
		}
		jittered := pause/2 + rand.N(pause/2)
		if stopped := sleep(ctx, min(max(reply.retryAfter, jittered), remaining)); stopped != nil {
			return response{}, fmt.Errorf("%w: %w", stopped, err)
		}
	}
}

// begin sends the request, and waits for the reply's headers.
func (c *Client) begin(ctx context.Context, r request, key string) (*http.Response, error) {
	target := c.config.Server + "/v1"
	for _, segment := range r.path {
		target += "/" + url.PathEscape(segment)
	}
	query := url.Values{"namespace": {c.config.Namespace}}
	maps.Copy(query, r.query)
	outgoing, err := http.NewRequestWithContext(ctx, r.method, target+"?"+query.Encode(), strings.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if r.method != http.MethodGet {
		outgoing.Header.Set("Content-Type", "application/json")
		outgoing.Header.Set("Idempotency-Key", key)
	}
	if c.config.Token != "" {
		outgoing.Header.Set("Authorization", "Bearer "+c.config.Token)
	}
	return c.config.HTTPClient.Do(outgoing)
}

func readResponse(incoming *http.Response) (response, error) {
	defer incoming.Body.Close()
	body, err := io.ReadAll(incoming.Body)
	seconds, _ := strconv.Atoi(incoming.Header.Get("Retry-After")) // Without a number, the usual pause holds.
	return response{incoming.StatusCode, body, time.Duration(seconds) * time.Second}, err
}

func (r response) isTransient() bool {
	switch r.status {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	default:
		return false
	}
}

// refusal gives a handler's *reprise.Failure, or else a *Problem.
func (r response) refusal() error {
	const quotedBytes = 200
	var problem struct {
		Detail  string           `json:"detail"`
		Failure *reprise.Failure `json:"failure"`
	}
	if json.Unmarshal(r.body, &problem) != nil || problem.Detail == "" {
		// It comes from a proxy, or from another server.
		excerpt := r.body[:min(len(r.body), quotedBytes)]
		return &Problem{r.status, fmt.Sprintf("the server answered %d %s", r.status, excerpt)}
	}
	if problem.Failure != nil {
		return problem.Failure
	}
	return &Problem{r.status, problem.Detail}
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
