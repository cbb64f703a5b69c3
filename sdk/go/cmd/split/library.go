package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path"
	"slices"
	"strconv"
)

// A libraryScanner finds the functions of third parties that read the caller's settings from the environment, as
// packages for configuration do. It follows names without types, because type-checking every library would be slow.
//
// A variable that a library names itself, such as NO_COLOR, is its own setting, and does not count.
type libraryScanner struct {
	*project
	// declarations lists what each name is declared as, for each package that has been read.
	declarations map[string]map[string][]libraryDeclaration
}

type libraryDeclaration struct {
	node ast.Node
	// imports gives the path of each package that the declaration's file imports.
	imports map[string]string
}

type libraryName struct{ path, name string }

func newLibraryScanner(p *project) *libraryScanner {
	return &libraryScanner{p, map[string]map[string][]libraryDeclaration{}}
}

func (s *libraryScanner) readsEnvironment(function *types.Func) bool {
	name := function.Name()
	if function.Signature().Recv() != nil {
		name = "." + name
	}
	pending := []libraryName{{function.Pkg().Path(), name}}
	seen := map[libraryName]bool{}
	for i := 0; i < len(pending); i++ {
		next := pending[i]
		if seen[next] {
			continue
		}
		seen[next] = true
		isStandard := next.path == "os" || next.path == "syscall"
		if isStandard && slices.Contains(environmentReaders, next.path+"."+next.name) && i > 0 {
			return true
		}
		for _, declaration := range s.declared(next.path)[next.name] {
			pending = append(pending, s.namesIn(next.path, declaration)...)
		}
	}
	return false
}

// namesIn gives what a declaration may refer to. The name of a method begins with a dot.
func (s *libraryScanner) namesIn(pkg string, declaration libraryDeclaration) []libraryName {
	var (
		names []libraryName
		visit func(node ast.Node) bool
	)
	visit = func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.CallExpr:
			return !s.readsOwnSetting(pkg, node)
		case *ast.SelectorExpr:
			if qualifier, ok := node.X.(*ast.Ident); ok && declaration.imports[qualifier.Name] != "" {
				names = append(names, libraryName{declaration.imports[qualifier.Name], node.Sel.Name})
				return false
			}
			names = append(names, libraryName{pkg, "." + node.Sel.Name})
			ast.Inspect(node.X, visit)
			return false
		case *ast.Ident:
			names = append(names, libraryName{pkg, node.Name})
		}
		return true
	}
	ast.Inspect(declaration.node, visit)
	return names
}

// readsOwnSetting is true for a call such as os.Getenv("NO_COLOR"), or one with a constant in that place.
func (s *libraryScanner) readsOwnSetting(pkg string, call *ast.CallExpr) bool {
	callee, ok := call.Fun.(*ast.SelectorExpr)
	if !ok || len(call.Args) != 1 || (callee.Sel.Name != "Getenv" && callee.Sel.Name != "LookupEnv") {
		return false
	}
	switch argument := call.Args[0].(type) {
	case *ast.BasicLit:
		return true
	case *ast.Ident:
		// A parameter or local variable may hide a name of the package. The parser resolves the names of one file.
		isMeant := func(each libraryDeclaration) bool { return argument.Obj == nil || argument.Obj.Decl == each.node }
		return slices.ContainsFunc(s.declared(pkg)[argument.Name], isMeant)
	default:
		return false
	}
}

// declared is empty for a package that is not a third party's.
func (s *libraryScanner) declared(pkg string) map[string][]libraryDeclaration {
	if known, ok := s.declarations[pkg]; ok {
		return known
	}
	declared := map[string][]libraryDeclaration{}
	s.declarations[pkg] = declared
	listed := s.byPath[pkg]
	if listed == nil || !listed.isLibrary() {
		return declared
	}
	for _, source := range listed.paths() {
		syntax, err := parser.ParseFile(token.NewFileSet(), source, nil, 0)
		if err != nil {
			continue // The compiler has accepted the file, so this must not fail the build.
		}
		imports := s.importsOf(syntax)
		ast.Inspect(syntax, func(node ast.Node) bool {
			switch node := node.(type) {
			case *ast.FuncDecl:
				name := node.Name.Name
				if node.Recv != nil {
					name = "." + name
				}
				declared[name] = append(declared[name], libraryDeclaration{node, imports})
				return false
			case *ast.ValueSpec:
				for _, name := range node.Names {
					declared[name.Name] = append(declared[name.Name], libraryDeclaration{node, imports})
				}
				return false
			default:
				return true
			}
		})
	}
	return declared
}

func (s *libraryScanner) importsOf(syntax *ast.File) map[string]string {
	imports := map[string]string{}
	for _, spec := range syntax.Imports {
		imported := importPath(spec)
		name := path.Base(imported)
		if listed := s.byPath[imported]; listed != nil {
			name = listed.Name
		}
		if spec.Name != nil {
			name = spec.Name.Name
		}
		imports[name] = imported
	}
	return imports
}

func importPath(spec *ast.ImportSpec) string {
	imported, _ := strconv.Unquote(spec.Path.Value) // The parser has checked it.
	return imported
}
