package environment

import _ "unsafe" // for go:linkname

// installHooks hooks into the standard library while the program runs. An overlay could not change its source, because
// Go refuses one for a toolchain that is in the module cache.
func installHooks() {
	setTestLogger(testLogger{})
	original := copyEnvironment
	copyEnvironment = func() {
		original()
		checkUnnamedRead()
	}
}

// Package syscall calls this before each use of the environment.
//
//go:linkname copyEnvironment syscall.copyenv
var copyEnvironment func()

// Package os tells this logger each variable that it reads, which is how `go test` knows what a result depends on.
//
//go:linkname setTestLogger internal/testlog.SetLogger
func setTestLogger(logger interface {
	Getenv(name string)
	Stat(file string)
	Open(file string)
	Chdir(folder string)
})

type testLogger struct{}

func (testLogger) Getenv(name string) { checkNamedRead(name) }
func (testLogger) Stat(string)        {}
func (testLogger) Open(string)        {}
func (testLogger) Chdir(string)       {}
