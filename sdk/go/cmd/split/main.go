// Split makes two programs from one Go project: a component without what only native steps need, and a step process.
// The reprise binary runs it in the project's folder. It changes no source, and writes a file for `go build -overlay`.
//
//	split component FOLDER [BUILD FLAGS]   writes FOLDER/overlay.json for the component
//	split steps FOLDER [BUILD FLAGS]       writes FOLDER/overlay.json for the step process
//	split explain FOLDER [BUILD FLAGS]     says which code needs a package that does not build for WebAssembly
//
// It imports only the standard library, so that it builds in any project.
package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
)

func main() {
	// Nearly all that this program allocates stays in use, so collecting often would only slow it down.
	debug.SetGCPercent(400)
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(arguments []string) error {
	if len(arguments) < 2 {
		return errors.New("usage: split component|steps|explain FOLDER [BUILD FLAGS]")
	}
	command, folder, flags := arguments[0], arguments[1], arguments[2:]
	var (
		sources overlay
		err     error
	)
	switch command {
	case "component":
		sources, err = componentOverlay(flags)
	case "steps":
		sources, err = stepsOverlay(flags)
	case "explain":
		explanation, err := explain(folder, flags)
		fmt.Println(explanation)
		return err
	default:
		err = fmt.Errorf("unknown command `%s`", command)
	}
	if err != nil {
		return err
	}
	return sources.write(folder)
}

// componentOverlay is empty for a project that has no native step.
func componentOverlay(flags []string) (overlay, error) {
	project, err := load(flags)
	if err != nil {
		return nil, err
	}
	if !project.callsNative() {
		return overlay{}, nil
	}
	if err := project.compileErrors(); err != nil {
		return nil, err
	}
	graph := newGraph(project)
	if err := graph.checkWorkflowCode(); err != nil {
		return nil, err
	}
	cut := graph.cut()
	if err := checkComponent(project, cut); err != nil {
		return nil, err
	}
	return cut, nil
}
