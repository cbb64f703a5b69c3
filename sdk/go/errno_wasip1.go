package reprise

import (
	"syscall"
	_ "unsafe" // for go:linkname
)

// Go's package net is a make-believe network in WebAssembly, so dialing a server that is up gives "Connection refused",
// and looking up a name gives "Connection reset by peer". Libraries flatten those errors to text, wrap them and log
// them. Adding the remedy to the system's own text is the one way to reach all of those places.
func init() {
	const noSockets = " (WebAssembly has no sockets; connect in a step that has the option reprise.Native()," +
		" or for HTTP import reprise/httpclient)"
	errnoTexts[syscall.ECONNREFUSED] = "Connection refused" + noSockets
	errnoTexts[syscall.ECONNRESET] = "Connection reset by peer" + noSockets
	errnoTexts[syscall.ENOSYS] = "Not implemented on wasip1 (do this in a step that has the option reprise.Native())"
}

//go:linkname errnoTexts syscall.errorstr
var errnoTexts [syscall.ENOSYS + 1]string
