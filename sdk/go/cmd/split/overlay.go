package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
)

// An overlay gives the text that the compiler reads in place of each file.
type overlay map[string][]byte

func overlayPath(folder string) string { return filepath.Join(folder, "overlay.json") }

// write replaces all that is in the folder.
func (o overlay) write(folder string) error {
	if err := os.RemoveAll(folder); err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return err
	}
	replace := map[string]string{}
	for path, text := range o {
		replace[path] = filepath.Join(folder, fmt.Sprintf("%d-%s", len(replace), filepath.Base(path)))
		if err := os.WriteFile(replace[path], text, 0o666); err != nil {
			return err
		}
	}
	index, err := json.Marshal(map[string]any{"Replace": replace})
	if err != nil {
		return err
	}
	return os.WriteFile(overlayPath(folder), index, 0o666)
}

// An edit replaces the bytes of a file from start to end.
type edit struct {
	start, end int
	text       string
}

// applyEdits needs edits that do not overlap.
func applyEdits(source []byte, edits []edit) []byte {
	slices.SortStableFunc(edits, func(a, b edit) int { return cmp.Compare(a.start, b.start) })
	var edited bytes.Buffer
	copied := 0
	for _, each := range edits {
		edited.Write(source[copied:each.start])
		edited.WriteString(each.text)
		copied = each.end
	}
	edited.Write(source[copied:])
	return edited.Bytes()
}

const stepsMain = `package main

import _reprise "reprise"

func main() { _reprise.ServeSteps() }
`

// stepsOverlay gives the project a main function that serves its steps. Its own, which may be a web server, never runs.
func stepsOverlay(flags []string) (overlay, error) {
	listed, err := goList(thisMachine, flags, "-find")
	if err != nil {
		return nil, err
	}
	if len(listed) != 1 {
		return nil, errors.New("the build arguments must name no package other than the project's")
	}
	sources := overlay{filepath.Join(listed[0].Dir, "reprise_step_process.go"): []byte(stepsMain)}
	for _, path := range listed[0].paths() {
		source, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		positions := token.NewFileSet()
		syntax, err := parser.ParseFile(positions, path, source, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		for _, declaration := range syntax.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok && isMain(function) {
				start := positions.Position(function.Name.Pos()).Offset
				sources[path] = applyEdits(source, []edit{{start, start + len("main"), "_"}})
			}
		}
	}
	return sources, nil
}

func isMain(function *ast.FuncDecl) bool { return function.Recv == nil && function.Name.Name == "main" }
