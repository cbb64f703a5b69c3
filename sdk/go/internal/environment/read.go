package environment

import (
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"
)

// These functions read the environment on behalf of their callers.
const readers = `os.Getenv os.LookupEnv os.Environ os.Expand os.ExpandEnv os.UserHomeDir os.UserConfigDir
	os.UserCacheDir syscall.Getenv syscall.Environ`

// The parts of the standard library that have settings of their own, such as ZONEINFO and TMPDIR, are in these folders.
const standardFolders = "crypto go internal net os syscall testing time vendor"

// A read is a use of the environment, as the call stack shows it.
type read struct {
	// through holds the readers that were called, from the innermost to the outermost.
	through []string
	// reader is the code that called them.
	reader runtime.Frame
}

// currentRead must be called from a hook.
func currentRead() read {
	var (
		found    read
		counters [32]uintptr
	)
	frames := runtime.CallersFrames(counters[:runtime.Callers(1, counters[:])])
	for more := true; more; {
		found.reader, more = frames.Next()
		function := found.reader.Function
		switch {
		case slices.Contains(strings.Fields(readers), function):
			found.through = append(found.through, function)
		case len(found.through) == 0 && isHook(function):
			// The guard's own frames come first.
		case strings.HasPrefix(function, "reflect."), strings.HasPrefix(function, "runtime.call"):
			// The reader is the code that used reflection.
		default:
			return found
		}
	}
	return found
}

func isHook(function string) bool {
	return strings.HasPrefix(function, "reprise/internal/environment.") ||
		strings.HasPrefix(function, "internal/testlog.")
}

// isUnnamed is true for a read that checkNamedRead neither sees nor makes. It is false for a write.
func (r read) isUnnamed() bool {
	isNamed := slices.Contains(r.through, "os.Getenv") || slices.Contains(r.through, "os.LookupEnv")
	return len(r.through) > 0 && !isNamed && !isHook(r.reader.Function)
}

func (r read) isAllowed() bool {
	if r.isByStandardLibrary() {
		return true
	}
	return slices.ContainsFunc(allowedLibraries, func(library string) bool {
		return strings.HasPrefix(r.readerPackage()+"/", library+"/")
	})
}

func (r read) isByStandardLibrary() bool {
	folder, _, isNested := strings.Cut(r.reader.Function, "/")
	if !isNested {
		folder, _, _ = strings.Cut(folder, ".")
	}
	return slices.Contains(strings.Fields(standardFolders), folder)
}

// readerPackage gives the reader's import path. It uses the file's name, such as "example.com/a@v1.0.0/b/c.go", because
// inlining can give a function literal the name of another package.
func (r read) readerPackage() string {
	module, versioned, _ := strings.Cut(path.Dir(r.reader.File), "@")
	_, inModule, _ := strings.Cut(versioned, "/")
	return path.Join(module, inModule)
}

func (r read) place() string {
	return fmt.Sprintf("in %s (%s:%d)", path.Base(r.reader.Function), r.reader.File, r.reader.Line)
}
