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

// runGuarded runs testdata/guarded once for each command line. The guard exists only in WebAssembly, so Node.js runs it.
func runGuarded(t *testing.T, commandLines []string) (outputs []string) {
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
	program := filepath.Join(t.TempDir(), "guarded.wasm")
	compile := exec.Command("go", "build", "-trimpath", "-ldflags=-checklinkname=0", "-o", program, "./testdata/guarded")
	compile.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if output, err := compile.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// Optimizing the program would take longer than running it.
	arguments := []string{"--no-warnings", "--liftoff-only", "testdata/guarded/run.mjs", program}
	output, err := exec.Command("node", append(arguments, commandLines...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return strings.Split(string(output), "\x00")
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
	var commandLines []string
	for _, each := range cases {
		commandLines = append(commandLines, each.commandLine)
	}
	outputs := runGuarded(t, commandLines)
	for i, each := range cases {
		for _, phrase := range each.phrases {
			if !strings.Contains(outputs[i], phrase) {
				t.Errorf("`%s` should say %q, but said:\n%s", each.commandLine, phrase, outputs[i])
			}
		}
	}
}
