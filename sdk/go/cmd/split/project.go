package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A project is the user's own packages, parsed and type-checked. One from loadComponent has its libraries too.
type project struct {
	positions *token.FileSet
	info      *types.Info
	files     []*file
	imports   sourceFirst
	// listed has every package of the step process, in the order of their imports.
	listed []*listedPackage
	byPath map[string]*listedPackage
	// forComponent has each package as it is for WebAssembly, before the cut.
	forComponent map[string]*listedPackage
}

type file struct {
	path   string
	source []byte
	syntax *ast.File
	pkg    *types.Package
	// inComponent is false for a file that cgo or a build constraint keeps out of WebAssembly.
	inComponent bool
	inLibrary   bool
}

// load reads the files of both programs as one. Libraries are taken as they compile for this machine.
func load(flags []string) (*project, error) {
	listed, err := goList(thisMachine, flags, "-deps", "-export", "-trimpath")
	if err != nil {
		return nil, err
	}
	listedForComponent, err := goList(webAssembly, flags, "-deps")
	if err != nil {
		return nil, err
	}
	p := &project{
		positions:    token.NewFileSet(),
		info:         newInfo(),
		listed:       listed,
		byPath:       byImportPath(listed),
		forComponent: byImportPath(listedForComponent),
	}
	p.imports = sourceFirst{map[string]*types.Package{}, importer.ForCompiler(p.positions, "gc", p.openExportData)}
	for _, each := range listed {
		if !each.isOwn() {
			continue
		}
		files, err := p.parseBothPrograms(each)
		if err != nil {
			return nil, err
		}
		p.check(each, files)
	}
	return p, nil
}

// withoutFiles gives a project in which the same packages can be checked anew.
func (p *project) withoutFiles() *project {
	empty := *p
	empty.files = nil
	empty.info = newInfo()
	empty.imports.checked = map[string]*types.Package{}
	empty.byPath = maps.Clone(p.byPath)
	return &empty
}

func newInfo() *types.Info {
	return &types.Info{
		Types:     map[ast.Expr]types.TypeAndValue{},
		Defs:      map[*ast.Ident]types.Object{},
		Uses:      map[*ast.Ident]types.Object{},
		Implicits: map[ast.Node]types.Object{},
	}
}

func (p *project) parseBothPrograms(listed *listedPackage) ([]*file, error) {
	var componentPaths []string
	if forComponent := p.forComponent[listed.ImportPath]; forComponent != nil {
		componentPaths = forComponent.paths()
	}
	// The component's files come first, so that they win where both programs declare a name.
	paths := slices.Clone(componentPaths)
	for _, path := range listed.paths() {
		if !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	var files []*file
	for _, path := range paths {
		parsed, err := p.parse(listed, path, nil)
		if err != nil {
			return nil, err
		}
		parsed.inComponent = slices.Contains(componentPaths, path)
		files = append(files, parsed)
	}
	return files, nil
}

// parse reads the file if source is nil.
func (p *project) parse(listed *listedPackage, path string, source []byte) (*file, error) {
	var err error
	if source == nil {
		if source, err = os.ReadFile(path); err != nil {
			return nil, err
		}
	}
	shownPath := path
	if listed.isLibrary() {
		shownPath = listed.ImportPath + "/" + filepath.Base(path)
	}
	syntax, err := parser.ParseFile(p.positions, shownPath, source, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	return &file{path: path, source: source, syntax: syntax, inComponent: true, inLibrary: listed.isLibrary()}, nil
}

// check adds a package's files to the project.
func (p *project) check(listed *listedPackage, files []*file) {
	var syntaxes []*ast.File
	for _, each := range files {
		syntaxes = append(syntaxes, each.syntax)
	}
	// The compiler reports errors. Here they are expected, because both programs may declare the same name.
	config := types.Config{Importer: p.imports, FakeImportC: true, Error: func(error) {}}
	pkg, _ := config.Check(listed.ImportPath, p.positions, syntaxes, p.info)
	for _, each := range files {
		each.pkg = pkg
	}
	p.files = append(p.files, files...)
	p.imports.checked[listed.ImportPath] = pkg
}

func (p *project) openExportData(path string) (io.ReadCloser, error) {
	if listed := p.byPath[path]; listed != nil && listed.Export != "" {
		return os.Open(listed.Export)
	}
	return nil, fmt.Errorf("%s has not been compiled", path)
}

// sourceFirst imports the packages that were checked from source, and all others as they were compiled.
type sourceFirst struct {
	checked  map[string]*types.Package
	compiled types.Importer
}

func (i sourceFirst) Import(path string) (*types.Package, error) {
	if pkg := i.checked[path]; pkg != nil {
		return pkg, nil
	}
	return i.compiled.Import(path)
}

// compileErrors gives what the compiler said of the step process, in which the bodies of native steps are checked.
func (p *project) compileErrors() error {
	var problems []error
	for _, listed := range p.listed {
		if listed.Error != nil {
			text := strings.TrimPrefix(listed.Error.Pos+": "+listed.Error.Err, ": ")
			problems = append(problems, errors.New(strings.TrimSpace(text)))
		}
	}
	return errors.Join(problems...)
}

func (p *project) callsNative() bool {
	for _, object := range p.info.Uses {
		if isSDK(object, "Native") {
			return true
		}
	}
	return false
}

// isSDK returns whether the object is a function or method of package reprise that has one of these names.
func isSDK(object types.Object, names ...string) bool {
	function, ok := object.(*types.Func)
	if !ok || function.Pkg() == nil {
		return false
	}
	return function.Pkg().Path() == "reprise" && slices.Contains(names, function.Name())
}

// named gives what a name, a selector or an instance of a generic function refers to. Other expressions give nil.
func (p *project) named(expression ast.Expr) types.Object {
	switch expression := ast.Unparen(expression).(type) {
	case *ast.Ident:
		if function, ok := p.info.Uses[expression].(*types.Func); ok {
			return function.Origin()
		}
		return p.info.Uses[expression]
	case *ast.SelectorExpr:
		return p.named(expression.Sel)
	case *ast.IndexExpr, *ast.IndexListExpr:
		if function, ok := p.named(operandOf(expression)).(*types.Func); ok {
			return function
		}
	}
	return nil
}

// operandOf gives the `a` of `a.b`, `a[b]`, `a[b, c]`, `a[b:c]` or `*a`. Other expressions give nil.
func operandOf(expression ast.Expr) ast.Expr {
	switch expression := ast.Unparen(expression).(type) {
	case *ast.SelectorExpr:
		return expression.X
	case *ast.IndexExpr:
		return expression.X
	case *ast.IndexListExpr:
		return expression.X
	case *ast.SliceExpr:
		return expression.X
	case *ast.StarExpr:
		return expression.X
	default:
		return nil
	}
}

func (p *project) offset(position token.Pos) int { return p.positions.Position(position).Offset }

// place gives "file:line", with the file as seen from the project's folder.
func (p *project) place(position token.Pos) string {
	found := p.positions.PositionFor(position, false) // The cut's line directives are meant for the compiler.
	if folder, err := os.Getwd(); err == nil {
		if relative, err := filepath.Rel(folder, found.Filename); err == nil {
			found.Filename = relative
		}
	}
	return fmt.Sprintf("%s:%d", found.Filename, found.Line)
}

func importPath(spec *ast.ImportSpec) string {
	imported, _ := strconv.Unquote(spec.Path.Value) // The parser has checked it.
	return imported
}

func isPackageLevel(object types.Object) bool {
	return object.Pkg() != nil && object.Parent() == object.Pkg().Scope()
}

func contains(node ast.Node, position token.Pos) bool {
	return node.Pos() <= position && position < node.End()
}
