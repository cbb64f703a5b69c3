package reprise

import (
	"slices"

	"reprise/internal/environment"
	"reprise/internal/host"
	"reprise/internal/idle"
)

// AllowUnset says that workflow code, and the libraries that it calls, may read these environment variables and find
// them unset. Without it, such a read fails the build or the run in a project with native steps. Call it in a
// package-level variable, with constants.
//
//	var _ = reprise.AllowUnset("OPENAI_ORG_ID", "OPENAI_PROJECT_ID")
func AllowUnset(names ...string) None {
	environment.AllowNames(names)
	return None{}
}

// AllowUnsetIn is [AllowUnset] for every variable that these libraries read. Each is an import path, and includes the
// packages below it. Use it for a library that computes the names, or reads the whole environment.
//
//	var _ = reprise.AllowUnsetIn("github.com/kelseyhightower/envconfig")
func AllowUnsetIn(libraries ...string) None {
	environment.AllowLibraries(libraries)
	return None{}
}

// guardEnvironment makes a read of the environment fail the run, until stop is called. It catches the reads that the
// build cannot see. A project without native steps has no guard.
func guardEnvironment() (stop func()) {
	if !slices.ContainsFunc(declared.steps, stepEntry.isNative) {
		return func() {}
	}
	// A goroutine that an init function started is not workflow code, so it gets to read its settings first.
	idle.Wait()
	return environment.Guard(func(message string) {
		// A library could recover from a panic, and go on with its default.
		host.Host.Abort(*panicFailure(message))
	})
}
