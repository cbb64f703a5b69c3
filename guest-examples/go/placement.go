//go:build !native

package main

import "reprise"

// placement keeps the steps in WebAssembly. With `-tags native`, every step is native.
var placement reprise.StepOption
