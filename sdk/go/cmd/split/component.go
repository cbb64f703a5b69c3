package main

import (
	"go/ast"
	"slices"
	"strings"
)

var readerNames = strings.Fields("Getenv LookupEnv Environ ExpandEnv UserHomeDir UserConfigDir UserCacheDir")

// loadComponent reads the component as the compiler will: the project after the cut, and the source of the libraries
// that it still imports. So a library that only native steps use is never looked at.
func loadComponent(whole *project, cut overlay) (*project, error) {
	component := &componentLoader{project: whole.withoutFiles(), cut: cut, filesOf: map[string][]*file{}}
	// Go lists a package after those that it imports, so the main package is last.
	if err := component.parsePackage(whole.listed[len(whole.listed)-1].ImportPath); err != nil {
		return nil, err
	}
	needed := component.librariesAroundReads()
	for _, each := range component.order {
		if !each.isLibrary() || slices.Contains(needed, each) {
			component.check(each, component.filesOf[each.ImportPath])
		}
	}
	return component.project, nil
}

type componentLoader struct {
	*project
	cut     overlay
	filesOf map[string][]*file
	// order has each package after those that it imports.
	order []*listedPackage
}

// parsePackage parses what the package imports too.
func (l *componentLoader) parsePackage(path string) error {
	listed := l.forComponent[path]
	if _, isParsed := l.filesOf[path]; isParsed || listed == nil || listed.Standard || listed.isSDK() {
		return nil
	}
	if listed.isLibrary() && isLogger(listed.Name) {
		return nil // Its settings affect no result.
	}
	l.filesOf[path] = nil
	for _, source := range listed.paths() {
		parsed, err := l.parse(listed, source, l.cut[source])
		if err != nil {
			return err
		}
		l.filesOf[path] = append(l.filesOf[path], parsed)
		for _, spec := range parsed.syntax.Imports {
			if err := l.parsePackage(importPath(spec)); err != nil {
				return err
			}
		}
	}
	if l.byPath[path] == nil {
		l.byPath[path] = listed // Only WebAssembly has this package.
	}
	l.order = append(l.order, listed)
	return nil
}

// librariesAroundReads gives the libraries that may read the environment, and all that imports connect with them in
// either direction, since a value may be handed on. The others are left out because checking a large one takes seconds.
func (l *componentLoader) librariesAroundReads() []*listedPackage {
	var found []*listedPackage
	for _, each := range l.order {
		if each.isLibrary() && slices.ContainsFunc(l.filesOf[each.ImportPath], mayReadEnvironment) {
			found = append(found, each)
		}
	}
	for i := 0; i < len(found); i++ {
		for _, each := range l.order {
			isConnected := each.dependsOn(found[i].ImportPath) || found[i].dependsOn(each.ImportPath)
			if isConnected && each.isLibrary() && !slices.Contains(found, each) {
				found = append(found, each)
			}
		}
	}
	return found
}

func mayReadEnvironment(f *file) bool {
	hasReaders := func(spec *ast.ImportSpec) bool { return importPath(spec) == "os" || importPath(spec) == "syscall" }
	if !slices.ContainsFunc(f.syntax.Imports, hasReaders) {
		return false
	}
	for node := range ast.Preorder(f.syntax) {
		if name, ok := node.(*ast.Ident); ok && slices.Contains(readerNames, name.Name) {
			return true
		}
	}
	return false
}
