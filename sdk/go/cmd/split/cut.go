package main

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
)

// cut writes the component's copy of each file. Every line keeps its number, so stack traces stay correct.
func (g *graph) cut() overlay {
	selection := g.choose()
	sources := overlay{}
	for _, file := range g.files {
		if !file.inComponent {
			continue
		}
		c := &cutter{selection: selection, file: file, usedImports: map[types.Object]bool{}}
		for _, each := range g.units {
			if each.file == file {
				c.cutUnit(each)
			}
		}
		c.cutImports()
		c.keepFileName()
		sources[file.path] = applyEdits(file.source, c.edits)
	}
	return sources
}

// A cutter gathers the edits to one file.
type cutter struct {
	*selection
	file  *file
	edits []edit
	// usedImports holds every object that the remaining code names, including its imports.
	usedImports map[types.Object]bool
	// addedImports holds the packages whose types the replacements name.
	addedImports []string
}

func (c *cutter) cutUnit(u *unit) {
	function, isFunction := u.node.(*ast.FuncDecl)
	switch {
	case c.kept.has(u):
		c.keep(u.node)
		if u.kind == statementUnit {
			c.markLocalsUsed(u.node)
		}
	case c.stubs[u]:
		c.keep(function.Recv)
		c.keep(function.Type)
		message := fmt.Sprintf("%s needs what only a native step has, so workflow code cannot call it", u.name)
		c.replace(function.Body, fmt.Sprintf("{%spanic(%q)}", c.lineBreaks(function.Body), message))
	case isFunction && isMain(function) && c.file.pkg.Name() == "main":
		c.replace(function, "func main() {}"+c.lineBreaks(function))
	default:
		if u.doc != nil {
			c.replace(u.doc, c.lineBreaks(u.doc))
		}
		c.remove(u.node, c.errorDeclarations(u))
	}
}

func (c *cutter) keep(root ast.Node) {
	c.walk(root, func(node ast.Node, _ bool) {
		if name, ok := node.(*ast.Ident); ok {
			c.usedImports[c.info.Uses[name]] = true
		}
	}, c.replaceWithZero)
}

// markLocalsUsed is for a statement of an init function, whose variables may have lost all their uses.
func (c *cutter) markLocalsUsed(statement ast.Node) {
	for _, name := range declaredNames(statement) {
		if _, isVariable := c.info.Defs[name].(*types.Var); isVariable && name.Name != "_" {
			end := c.offset(statement.End())
			c.edits = append(c.edits, edit{end, end, "; _ = " + name.Name})
		}
	}
}

// errorDeclarations declares the `err` of a removed statement, for the statements that stay.
func (c *cutter) errorDeclarations(u *unit) string {
	text := ""
	for _, name := range declaredNames(u.node) {
		if u.kind == statementUnit && name.Name != "_" && c.declaresError(name) {
			text += fmt.Sprintf("var %[1]s error; _ = %[1]s;", name.Name)
		}
	}
	return text
}

// replaceWithZero puts a zero value in place of an argument that only a native step needs.
func (c *cutter) replaceWithZero(argument ast.Expr) {
	// Go refuses a local variable that nothing uses.
	var locals []string
	for node := range ast.Preorder(argument) {
		name, isName := node.(*ast.Ident)
		if !isName {
			continue
		}
		variable, isVariable := c.info.Uses[name].(*types.Var)
		if isVariable && !variable.IsField() && c.unitOf(variable) == nil && !contains(argument, variable.Pos()) {
			locals = append(locals, "_ = "+name.Name+"; ")
		}
	}
	slices.Sort(locals)
	parameter := types.TypeString(c.stepArguments[argument].parameter, c.qualify)
	body := strings.Join(slices.Compact(locals), "") + c.lineBreaks(argument)
	c.replace(argument, fmt.Sprintf("func() (_ %s) { %sreturn }()", parameter, body))
}

func (c *cutter) qualify(pkg *types.Package) string {
	if pkg == c.file.pkg {
		return ""
	}
	if !slices.Contains(c.addedImports, pkg.Path()) {
		c.addedImports = append(c.addedImports, pkg.Path())
	}
	return addedImportName(slices.Index(c.addedImports, pkg.Path()))
}

func addedImportName(position int) string { return fmt.Sprint("_reprise_import_", position) }

// keepFileName makes stack traces name the user's file. Go would name the copy, which is below the main package's folder.
func (c *cutter) keepFileName() {
	if c.file.pkg.Name() != "main" {
		return
	}
	start := c.positions.Position(c.file.syntax.Package)
	directive := fmt.Sprintf("/*line %s/%s:%d:1*/", c.file.pkg.Path(), filepath.Base(c.file.path), start.Line)
	c.edits = append(c.edits, edit{start.Offset, start.Offset, directive})
}

func (c *cutter) cutImports() {
	for _, declaration := range c.file.syntax.Decls {
		group, ok := declaration.(*ast.GenDecl)
		if !ok {
			continue
		}
		for _, spec := range group.Specs {
			if spec, ok := spec.(*ast.ImportSpec); ok && !c.isUsed(spec) {
				c.cutImport(group, spec)
			}
		}
	}
	end := c.offset(c.file.syntax.Name.End())
	for position, path := range c.addedImports {
		c.edits = append(c.edits, edit{end, end, fmt.Sprintf("; import %s %q", addedImportName(position), path)})
	}
}

func (c *cutter) cutImport(group *ast.GenDecl, spec *ast.ImportSpec) {
	switch {
	case c.needsInit(spec):
		c.replace(spec, "_ "+spec.Path.Value)
	case group.Lparen.IsValid():
		c.remove(spec, "")
	default:
		c.remove(group, "")
	}
}

func (c *cutter) isUsed(spec *ast.ImportSpec) bool {
	name := c.info.PkgNameOf(spec)
	if name == nil || name.Name() != "." {
		return name == nil || c.usedImports[name]
	}
	for object := range c.usedImports {
		if object != nil && object.Pkg() == name.Imported() && isPackageLevel(object) {
			return true
		}
	}
	return false
}

// needsInit returns whether a package that the remaining code does not name must still be initialized.
func (c *cutter) needsInit(spec *ast.ImportSpec) bool {
	path := importPath(spec)
	imported := c.byPath[path]
	switch {
	case imported == nil:
		return true
	case imported.isOwn():
		return slices.ContainsFunc(c.files, func(each *file) bool { return each.inComponent && each.pkg.Path() == path })
	case spec.Name != nil && spec.Name.Name == "_":
		isDriver := imported.isLibrary() && (imported.dependsOn("database/sql/driver") || len(imported.CgoFiles) > 0)
		return !isDriver || slices.ContainsFunc(c.kept.order, func(each *unit) bool { return each.name == "sql.Open" })
	case imported.isLibrary():
		return imported.dependsOn("reprise")
	case path == "reprise/httpclient":
		// It sets the default transport, but it also triples the component's size.
		return slices.ContainsFunc(c.kept.order, maySendRequests)
	default:
		// A go:embed or go:linkname directive needs its import.
		return slices.Contains([]string{"embed", "unsafe", "reprise"}, path)
	}
}

func maySendRequests(u *unit) bool {
	if u.from == nil || u.from.isSDK() {
		return false
	}
	return u.from.ImportPath == "net/http" || u.from.dependsOn("net/http")
}

func (c *cutter) replace(node ast.Node, text string) {
	c.edits = append(c.edits, edit{c.offset(node.Pos()), c.offset(node.End()), text})
}

// remove also takes a semicolon after the node, which could not stand alone.
func (c *cutter) remove(node ast.Node, text string) {
	end := c.offset(node.End())
	if rest := bytes.TrimLeft(c.file.source[end:], " \t"); bytes.HasPrefix(rest, []byte(";")) {
		end = len(c.file.source) - len(rest) + 1
	}
	c.edits = append(c.edits, edit{c.offset(node.Pos()), end, text + c.lineBreaks(node)})
}

func (c *cutter) lineBreaks(node ast.Node) string {
	text := c.file.source[c.offset(node.Pos()):c.offset(node.End())]
	return strings.Repeat("\n", bytes.Count(text, []byte("\n")))
}
