//go:build !wasip1

package reprise

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func compileGuarded(t *testing.T) (program string) {
	t.Helper()
	// Go's test cache notices a change in these files only if this process looks at them.
	for _, folder := range []string{"testdata", "internal"} {
		err := filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	program = filepath.Join(t.TempDir(), "guarded.wasm")
	compile := exec.Command("go", "build", "-trimpath", "-ldflags=-checklinkname=0", "-o", program, "./testdata/guarded")
	compile.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

// runGuarded uses Node.js, because the guard exists only in WebAssembly. Each run gets a process of its own, because
// Node.js may crash after it has run several WASI programs.
func runGuarded(t *testing.T, program, commandLine string) string {
	t.Helper()
	// Optimizing the program would take longer than running it.
	arguments := []string{"--no-warnings", "--liftoff-only", "testdata/guarded/run.mjs", program}
	output, err := exec.Command("node", append(arguments, strings.Fields(commandLine)...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("`%s`: %v\n%s", commandLine, err, output)
	}
	return string(output)
}

func TestOnlyWorkflowCodeMayNotReadTheEnvironment(t *testing.T) {
	cases := []struct {
		commandLine string
		phrases     []string
	}{
		{"native state interface", []string{
			"panic: workflow code read the environment variable `LIBRARY_KEY` in library.Client.String (",
			"library/library.go:8)", "reprise.Native()", `reprise.AllowUnset("LIBRARY_KEY")`, "guarded/main.go:22",
		}},
		{"native handler interface", []string{"`LIBRARY_KEY`"}},
		{"native check interface", []string{"`LIBRARY_KEY`"}},
		{"native state reflection", []string{"`REFLECTED` in main."}},
		{"native state callback", []string{"`MATCHED`"}},
		{"native state goroutine", []string{"`EXPANDED` in main."}},
		{"native state home", []string{"`HOME` in main."}},
		{"native state all", []string{
			"with `os.Environ` in library.All", `reprise.AllowUnsetIn("reprise/testdata/guarded/library")`,
		}},
		{"native state syscall", []string{"with `syscall.Getenv` in main."}},
		{"native state neighbor", []string{"with `os.Environ`"}},
		{"native state allowed", []string{"finished"}},
		{"native state library", []string{"finished"}},
		{"native step interface", []string{"finished"}},
		{"native step all", []string{"finished"}},
		{"hosted state interface", []string{"finished"}},
		{"hosted state all", []string{"finished"}},
	}
	program := compileGuarded(t)
	for _, each := range cases {
		output := runGuarded(t, program, each.commandLine)
		for _, phrase := range each.phrases {
			if !strings.Contains(output, phrase) {
				t.Errorf("`%s` should say %q, but said:\n%s", each.commandLine, phrase, output)
			}
		}
	}
}
