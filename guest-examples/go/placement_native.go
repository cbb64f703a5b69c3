//go:build native

package main

import "reprise"

var placement = reprise.Native()
