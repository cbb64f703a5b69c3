// Package environment refuses reads of the environment by workflow code, where every variable is unset.
package environment

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// Harmless lists the variables that libraries may always find unset. They affect only how text is printed, or how a
// library is debugged. This must match the list in cmd/split/allowed.go.
const Harmless = `CLICOLOR CLICOLOR_FORCE COLORTERM FORCE_COLOR NO_COLOR TERM GODEBUG GOPROTODEBUG
	GOLANG_PROTOBUF_REGISTRATION_CONFLICT GRPC_GO_LOG_FORMATTER GRPC_GO_LOG_SEVERITY_LEVEL GRPC_GO_LOG_VERBOSITY_LEVEL`

const useAStep = "Read it in a step with the option reprise.Native(), and have the step return what the workflow needs."

// WebAssembly has one thread, so these need no lock.
var (
	allowedNames     []string
	allowedLibraries []string
	// refuse is nil unless workflow code is running.
	refuse         func(message string)
	hooksInstalled sync.Once
)

// AllowNames lets all code find these variables unset.
func AllowNames(names []string) { allowedNames = append(allowedNames, names...) }

// AllowLibraries lets these packages, and those below them, find any variable unset.
func AllowLibraries(paths []string) { allowedLibraries = append(allowedLibraries, paths...) }

// Guard calls onRefusal for each read that is not allowed, until stop is called.
func Guard(onRefusal func(message string)) (stop func()) {
	hooksInstalled.Do(installHooks)
	refuse = onRefusal
	return func() { refuse = nil }
}

// checkNamedRead is called by os.Getenv and os.LookupEnv.
func checkNamedRead(name string) {
	if refuse == nil || name == "" {
		return
	}
	if slices.Contains(allowedNames, name) || slices.Contains(strings.Fields(Harmless), name) {
		return
	}
	// A variable has a value only if the program has set it itself.
	if _, isSet := syscall.Getenv(name); isSet {
		return
	}
	if read := currentRead(); !read.isAllowed() {
		refuse(fmt.Sprintf("workflow code read the environment variable `%s` %s, and would always find it unset. "+
			"%s If it is fine that the variable is unset, add `var _ = reprise.AllowUnset(%q)`.",
			name, read.place(), useAStep, name))
	}
}

// checkUnnamedRead is called by all of package syscall's functions for the environment, which tell it no name.
func checkUnnamedRead() {
	if refuse == nil {
		return
	}
	read := currentRead()
	if !read.isUnnamed() || read.isAllowed() {
		return
	}
	refuse(fmt.Sprintf("workflow code read the environment with `%s` %s, and would always find it empty. "+
		"%s If it is fine that it is empty, add `var _ = reprise.AllowUnsetIn(%q)`.",
		read.through[len(read.through)-1], read.place(), useAStep, read.readerPackage()))
}
