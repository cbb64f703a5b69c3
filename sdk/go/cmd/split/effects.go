package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
)

// findWrites records the variables that a unit's own code may change, and the methods that it calls through interfaces.
func (g *graph) findWrites(u *unit) {
	g.walk(u.node, func(node ast.Node, byHostedStep bool) {
		if name, ok := node.(*ast.Ident); ok && isInterfaceMethod(g.named(name)) {
			u.dynamicCalls = append(u.dynamicCalls, name.Name)
		}
		if byHostedStep {
			return
		}
		for _, target := range g.changedBy(node) {
			if variable := g.rootVariable(target); variable != nil && variable.file != nil {
				u.writes = append(u.writes, variable)
			}
		}
		u.writes = append(u.writes, g.packagesConfiguredBy(node)...)
		if u.file.inLibrary {
			for _, target := range g.assignedBy(node) {
				u.assignments = append(u.assignments, g.rootVariable(target))
			}
		}
	}, func(ast.Expr) {})
}

var settingPrefixes = []string{"Set", "Register", "Init", "Configure", "Use"}

// packagesConfiguredBy gives the packages whose variables the node assigns, or whose settings it changes with a call.
func (g *graph) packagesConfiguredBy(node ast.Node) []*unit {
	var members []*unit
	switch node := node.(type) {
	case *ast.AssignStmt:
		for _, target := range node.Lhs {
			members = append(members, g.rootVariable(target))
		}
	case *ast.CallExpr:
		callee := g.unitOf(g.named(node.Fun))
		if callee == nil || callee.from == nil || !callee.from.isLibrary() || !isPackageLevel(callee.object) {
			return nil
		}
		isPrefix := func(prefix string) bool { return strings.HasPrefix(callee.object.Name(), prefix) }
		if slices.ContainsFunc(settingPrefixes, isPrefix) {
			members = append(members, callee)
		}
	}
	var packages []*unit
	for _, member := range members {
		if member != nil && member.kind == memberUnit && !isLogger(member.object.Pkg().Name()) {
			packages = append(packages, g.packages[member.object.Pkg().Path()])
		}
	}
	return packages
}

// isLogger is true for logging packages. Workflow code and steps share them, and their settings affect no result.
func isLogger(packageName string) bool {
	return slices.Contains([]string{"log", "slog", "logrus", "zap", "zerolog"}, packageName)
}

func isInterfaceMethod(object types.Object) bool {
	method, ok := object.(*types.Func)
	return ok && method.Signature().Recv() != nil && types.IsInterface(method.Signature().Recv().Type())
}

// changedBy gives the expressions whose values the node may change.
func (g *graph) changedBy(node ast.Node) []ast.Expr {
	switch node := node.(type) {
	case *ast.AssignStmt:
		changed := slices.Clone(node.Lhs)
		// The value has a second name now, through which it may be changed.
		return append(changed, g.sharedAmong(node.Rhs)...)
	case *ast.IncDecStmt:
		return []ast.Expr{node.X}
	case *ast.UnaryExpr:
		if node.Op == token.AND {
			return []ast.Expr{node.X}
		}
	case *ast.CallExpr:
		if builtin, ok := g.named(node.Fun).(*types.Builtin); ok && builtin.Name() == "len" {
			return nil
		}
		changed := g.sharedAmong(node.Args)
		if selector, ok := node.Fun.(*ast.SelectorExpr); ok && g.changesReceiver(g.named(selector)) {
			changed = append(changed, selector.X)
		}
		return changed
	}
	return nil
}

// sharedAmong picks the maps, slices and pointers to the project's types. A library's pointer, such as a logger, is
// passed around too often to count as changed.
func (g *graph) sharedAmong(values []ast.Expr) []ast.Expr {
	var shared []ast.Expr
	for _, value := range values {
		t := g.info.TypeOf(value)
		if t == nil {
			continue
		}
		switch t := t.Underlying().(type) {
		case *types.Map, *types.Slice:
			shared = append(shared, value)
		case *types.Pointer:
			named, isNamed := types.Unalias(t.Elem()).(*types.Named)
			if !isNamed || g.isOwn(named.Obj()) {
				shared = append(shared, value)
			}
		}
	}
	return shared
}

func (g *graph) isOwn(object types.Object) bool {
	found := g.unitOf(object)
	return found != nil && found.file != nil
}

func (g *graph) changesReceiver(object types.Object) bool {
	method, ok := object.(*types.Func)
	if !ok || method.Signature().Recv() == nil || method.Pkg() == nil {
		return false
	}
	if isLogger(method.Pkg().Name()) || method.Pkg().Path() == "regexp" {
		return false
	}
	switch method.Signature().Recv().Type().Underlying().(type) {
	case *types.Pointer, *types.Map, *types.Slice, *types.Interface:
		return true
	default:
		return false
	}
}

// rootVariable gives the unit of `a` for `a.b[c]`, or nil if that is not a variable that units share.
func (g *graph) rootVariable(expression ast.Expr) *unit {
	for ; expression != nil; expression = operandOf(expression) {
		variable, ok := g.named(expression).(*types.Var)
		if ok && !variable.IsField() && !isError(variable.Type()) {
			return g.unitOf(variable)
		}
	}
	return nil
}

// recordEffects follows the calls of a unit that runs when the program starts, to find what it changes and declares.
func (g *graph) recordEffects(start *unit) {
	called := []*unit{start}
	seen := map[*unit]bool{start: true}
	for i := 0; i < len(called); i++ {
		for _, each := range called[i].uses {
			if !each.byHostedStep && each.unit.isCallable() && !seen[each.unit] {
				seen[each.unit] = true
				called = append(called, each.unit)
			}
		}
	}
	if start.file.inComponent && slices.ContainsFunc(called, (*unit).declares) {
		g.roots = append(g.roots, start)
	}
	// The code of a variable that holds a function, such as one from Lazy, runs only when something calls it.
	if start.kind == variableUnit && start.isCallable() {
		return
	}
	for _, each := range called {
		for _, variable := range each.writes {
			if variable != start && countsAsWrite(start, each, variable) && !slices.Contains(variable.writers, start) {
				variable.writers = append(variable.writers, start)
			}
		}
	}
}

// countsAsWrite is false for a library's variable that is only handed around when another package calls the library.
// Otherwise creating a client for a step would seem to change most of the library's tables.
func countsAsWrite(start, code, variable *unit) bool {
	if !code.file.inLibrary || variable.file == nil || variable.file.pkg == start.file.pkg {
		return true
	}
	return slices.Contains(code.assignments, variable)
}

func (u *unit) isCallable() bool {
	if u.object == nil {
		return false
	}
	_, isFunction := u.object.Type().Underlying().(*types.Signature)
	return isFunction
}
