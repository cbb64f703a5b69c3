package arguments

import _ "unsafe" // for go:linkname

// This must run before package os copies the arguments. Go initialises the packages that are ready in the order of their
// import paths. This one imports nothing, so it comes before syscall, which os imports. Do not add an import.
func init() {
	if len(arguments) == 0 {
		arguments = []string{"component"}
	}
}

//go:linkname arguments runtime.argslice
var arguments []string
