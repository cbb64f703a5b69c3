package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A listedPackage is what `go list` says of a package.
type listedPackage struct {
	ImportPath, Name, Dir, Export string
	GoFiles, CgoFiles, Deps       []string
	Standard                      bool
	Module                        *struct {
		Path    string
		Main    bool
		Replace *struct{ Version string }
	}
	Error *struct{ Pos, Err string }
}

const listedFields = "ImportPath,Name,Dir,Export,GoFiles,CgoFiles,Deps,Standard,Module,Error"

// A target is the variables that choose what Go compiles for.
type target []string

var (
	thisMachine = target{"GOOS=", "GOARCH="}
	webAssembly = target{"GOOS=wasip1", "GOARCH=wasm"}
)

// goList lists the package in the working folder. With -deps, each package comes after those that it imports.
func goList(target target, flags []string, options ...string) ([]*listedPackage, error) {
	arguments := slices.Concat([]string{"list", "-e", "-buildvcs=false", "-json=" + listedFields}, options, flags)
	command := exec.Command("go", arguments...)
	command.Env = append(os.Environ(), target...)
	command.Stderr = os.Stderr
	output, err := command.Output()
	if err != nil {
		return nil, fmt.Errorf("`go list` failed: %w", err)
	}
	var packages []*listedPackage
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		listed := &listedPackage{}
		if err := decoder.Decode(listed); err != nil {
			return nil, fmt.Errorf("cannot read the output of `go list`: %w", err)
		}
		packages = append(packages, listed)
	}
	return packages, nil
}

func byImportPath(packages []*listedPackage) map[string]*listedPackage {
	byPath := map[string]*listedPackage{}
	for _, each := range packages {
		byPath[each.ImportPath] = each
	}
	return byPath
}

func (p *listedPackage) paths() []string {
	var paths []string
	for _, name := range slices.Concat(p.GoFiles, p.CgoFiles) {
		paths = append(paths, filepath.Join(p.Dir, name))
	}
	return paths
}

func (p *listedPackage) isSDK() bool {
	return p.ImportPath == "reprise" || strings.HasPrefix(p.ImportPath, "reprise/")
}

// isOwn is true for the project's modules, and for modules that it replaces with a folder.
func (p *listedPackage) isOwn() bool {
	if p.Module == nil || p.isSDK() {
		return false
	}
	return p.Module.Main || (p.Module.Replace != nil && p.Module.Replace.Version == "")
}

// isLibrary is true for a third party's package.
func (p *listedPackage) isLibrary() bool { return !p.Standard && !p.isSDK() && !p.isOwn() }

func (p *listedPackage) dependsOn(path string) bool { return slices.Contains(p.Deps, path) }
