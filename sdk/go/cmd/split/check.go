package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

var connectors = strings.Fields(`net.Dial net.DialTimeout net.Dialer.Dial net.Dialer.DialContext net.Listen tls.Dial
	sql.Open sql.OpenDB exec.Command exec.CommandContext`)

const moveIntoAStep = "Do that in a step with the option reprise.Native(), and have the step return what the " +
	"workflow needs. If only steps use it, keep it apart from the variables and functions that workflow code uses."

// checkWorkflowCode refuses workflow code, and declarations, that need what only a native step has.
func (g *graph) checkWorkflowCode() error {
	workflowCode := newReach(g.roots, false)
	var problems []error
	for _, each := range workflowCode.order {
		if problem := problemWith(each); problem != "" {
			place, chain := g.chain(workflowCode, each)
			problems = append(problems, fmt.Errorf("%s: workflow code %s:\n%s\n%s", place, problem, chain, moveIntoAStep))
		}
		if each.file != nil && !each.file.inComponent {
			return errors.Join(problems...) // What such a file uses in turn would only repeat the problem.
		}
	}
	return errors.Join(append(problems, g.checkEnvironment(workflowCode))...)
}

// checkComponent follows workflow code into its libraries, and refuses their reads of the environment.
func checkComponent(whole *project, cut overlay) error {
	component, err := loadComponent(whole, cut)
	if err != nil {
		return err
	}
	g := newGraph(component)
	return g.checkEnvironment(newReach(g.roots, false), g.startUpCodeBehindMethods())
}

// problemWith says what is wrong with using the unit in workflow code, if anything is.
func problemWith(u *unit) string {
	if u.file != nil && !u.file.inComponent {
		return fmt.Sprintf("needs `%s`, but %s is not built for WebAssembly", u.name, filepath.Base(u.file.path))
	}
	if u.kind == memberUnit && u.from != nil && u.from.Standard && slices.Contains(connectors, u.name) {
		return fmt.Sprintf("reaches outside the sandbox with `%s`", u.name)
	}
	return ""
}

// explain names the code that needs a package which does not compile for WebAssembly. It is empty if there is none.
func explain(folder string, flags []string) (string, error) {
	listed, err := goList(webAssembly, flags, "-deps", "-export", "-trimpath", "-overlay", overlayPath(folder))
	if err != nil {
		return "", err
	}
	project, err := load(flags)
	if err != nil || project.compileErrors() != nil {
		return "", nil // The error has nothing to do with WebAssembly, and the compiler has reported it.
	}
	position := slices.IndexFunc(listed, func(each *listedPackage) bool { return each.Error != nil })
	if position < 0 {
		return "", nil
	}
	broken := listed[position].ImportPath
	needsBroken := map[string]bool{}
	for _, each := range listed {
		needsBroken[each.ImportPath] = each.ImportPath == broken || each.dependsOn(broken)
	}

	const remedy = "Use it only in steps that have the option reprise.Native(), which leaves it out of the " +
		"component. A file that begins with `//go:build !wasip1` is left out too."
	g := newGraph(project)
	needed := newReach(g.roots, true)
	for _, each := range needed.order {
		if each.kind == memberUnit && needsBroken[each.object.Pkg().Path()] {
			place, chain := g.chain(needed, each)
			return fmt.Sprintf("%s: the component needs %s, which does not compile for WebAssembly:\n%s\n%s",
				place, broken, chain, remedy), nil
		}
	}
	return fmt.Sprintf("%s has code that compiles for this machine, but not for WebAssembly. %s", broken, remedy), nil
}
