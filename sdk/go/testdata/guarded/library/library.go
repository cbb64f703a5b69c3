// Package library stands for a third party's package that reads the environment.
package library

import "os"

type Client struct{}

func (Client) String() string { return os.Getenv("LIBRARY_KEY") }

func All() []string { return os.Environ() }
