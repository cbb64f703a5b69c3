package main

import (
	"testing"

	"reprise/reprisetest"
)

func TestHelloGivesTheGreeting(t *testing.T) {
	server := reprisetest.NewServer(t, reprisetest.Config{})
	reprisetest.Mock(server, greet, func(name string) (string, error) { return "Hi, " + name, nil })

	greeting, err := reprisetest.Start(server, hello, "Ada").Output(t.Context())
	if err != nil || greeting != "Hi, Ada" {
		t.Fatalf("got %q, %v", greeting, err)
	}
}
