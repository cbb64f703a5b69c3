package reprise

import (
	"strings"
	"time"

	"reprise/internal/host"
)

// An InboundRequest is an HTTP request to a callback URL or a webhook, whose body is a T.
type InboundRequest[T any] struct {
	// Method is POST, PUT or PATCH.
	Method string `json:"method"`
	// Headers have their names in lower case. Credentials and cookies are left out.
	Headers map[string]string `json:"headers"`
	// Query is the text after "?", still encoded.
	Query string `json:"query"`
	// Body is the exact body, or nil if that is not UTF-8. [InboundRequest.Bytes] gives it in either case.
	Body *string `json:"body"`
	// BinaryBody is the exact body, if that is not UTF-8.
	BinaryBody []byte `json:"body_base64,omitempty"`
	// Payload is the body's JSON, or its form's fields. For any other body it is null.
	Payload T `json:"payload"`
}

// Header gives a header's value, or "". The case of the name does not matter.
func (r InboundRequest[T]) Header(name string) string { return r.Headers[strings.ToLower(name)] }

// Bytes gives the exact body, as the check of a signature needs it.
func (r InboundRequest[T]) Bytes() []byte {
	if r.Body == nil {
		return r.BinaryBody
	}
	return []byte(*r.Body)
}

type anyInboundRequest interface{ isInboundRequest() }

func (InboundRequest[T]) isInboundRequest() {}

// CallbackURL makes an unguessable URL, which is the same on replay. Each POST to it becomes a message on the channel.
func CallbackURL[T any](channel Channel[InboundRequest[T]], options ...CallbackOption) string {
	return channel.CallbackURL(options...)
}

// CallbackURL is the function [CallbackURL] as a method. It panics unless T is an [InboundRequest].
func (c Channel[T]) CallbackURL(options ...CallbackOption) string {
	// Any struct would decode from a request, with all of its fields zero.
	var message T
	if _, ok := any(message).(anyInboundRequest); !ok {
		panic(invalid("a callback URL delivers whole requests, so declare `%s` as a "+
			"reprise.Channel[reprise.InboundRequest[T]]", string(c)))
	}
	return host.CallbackURL(string(c), gather(options).text())
}

// AskURL makes an unguessable link to the form of one [Ask] with this action: the one that is open, or else the next.
func AskURL(action string, options ...CallbackOption) string {
	return host.CallbackURL(action, gather(options, option{"ask", true}).text())
}

// ExpiresIn has the URL refused after this long. By default it works for as long as its run is open.
func ExpiresIn(limit time.Duration) CallbackOption { return lasting("expires_in", limit) }

// ExpiresAt has the URL refused from this time on.
func ExpiresAt(instant time.Time) CallbackOption { return at("expires_at", instant) }

// Once lets the URL take one request.
func Once() CallbackOption { return option{"once", true} }
