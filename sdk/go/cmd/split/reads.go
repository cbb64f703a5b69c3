package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"os"
	"slices"
)

// An environmentRead is a place where code reads a variable.
type environmentRead struct {
	// name is empty if the build cannot know it.
	name     string
	position token.Pos
	// reader is the function that is used there: os.Getenv, say, or one that passes a name on to it.
	reader *unit
	// by is the package that calls the standard library in the end.
	by *listedPackage
}

// A nameParameter is a parameter that names a variable which its function reads, as in `func envOr(name, or string)`.
type nameParameter struct {
	position int
	by       *listedPackage
}

// unitReads is how a unit's own code uses the environment. A read through a parameter counts as the caller's, because
// only the caller knows the name.
type unitReads struct {
	reads      []environmentRead
	parameters []nameParameter
}

// fixedReads gives the variables that each of these functions reads. The name is empty where the guard at run time
// cannot tell it, so that the build asks for the same remedy as the guard.
var fixedReads = map[string][]string{
	"os.Environ":       {""},
	"os.UserHomeDir":   {"HOME"},
	"os.UserConfigDir": {"XDG_CONFIG_HOME", "HOME"},
	"os.UserCacheDir":  {"XDG_CACHE_HOME", "HOME"},
	"syscall.Environ":  {""},
	"syscall.Getenv":   {""},
}

type readFinder struct {
	*graph
	known map[*unit]unitReads
}

func (f readFinder) readsOf(u *unit) unitReads {
	if found, ok := f.known[u]; ok || u.node == nil {
		return found
	}
	f.known[u] = unitReads{} // A function may call itself.
	var found unitReads
	calls := map[*ast.Ident]*ast.CallExpr{}
	f.walk(u.node, func(node ast.Node, byHostedStep bool) {
		switch node := node.(type) {
		case *ast.CallExpr:
			calls[calleeName(node.Fun)] = node
		case *ast.Ident:
			if used := f.unitOf(f.named(node)); used != nil && !byHostedStep {
				f.addUse(&found, u, use{unit: used, position: node.Pos()}, calls[node])
			}
		}
	}, func(ast.Expr) {})
	f.known[u] = found
	return found
}

// addUse adds what the user reads by one use of another unit. The call is nil if that unit is only passed as a value.
func (f readFinder) addUse(found *unitReads, user *unit, used use, call *ast.CallExpr) {
	add := func(name string, by *listedPackage) {
		found.reads = append(found.reads, environmentRead{name, used.position, used.unit, by})
	}
	here := f.byPath[user.file.pkg.Path()]
	var parameters []nameParameter
	switch {
	case used.unit.kind == functionUnit:
		parameters = f.readsOf(used.unit).parameters
	case used.unit.from == nil || !used.unit.from.Standard:
		return
	case used.unit.name == "os.Getenv" || used.unit.name == "os.LookupEnv":
		parameters = []nameParameter{{0, here}}
	case used.unit.name == "os.ExpandEnv":
		for _, name := range f.expandedNames(argumentAt(call, 0)) {
			add(name, here)
		}
	default:
		for _, name := range fixedReads[used.unit.name] {
			add(name, here)
		}
	}
	for _, each := range parameters {
		argument := argumentAt(call, each.position)
		if position := f.unchangedParameter(user, argument); position >= 0 {
			found.parameters = append(found.parameters, nameParameter{position, each.by})
			continue
		}
		name, _ := f.constantString(argument)
		add(name, each.by)
	}
}

func (f readFinder) expandedNames(argument ast.Expr) []string {
	text, isConstant := f.constantString(argument)
	if !isConstant {
		return []string{""}
	}
	var names []string
	os.Expand(text, func(name string) string {
		names = append(names, name)
		return ""
	})
	return names
}

// unchangedParameter gives the position of the function's parameter that the expression names, or else -1. Methods are
// left out, because the callers of a method are not all known.
func (f readFinder) unchangedParameter(function *unit, expression ast.Expr) int {
	variable, isVariable := f.named(expression).(*types.Var)
	if !isVariable || function.kind != functionUnit || function.object == nil {
		return -1
	}
	for node := range ast.Preorder(function.node) {
		if slices.ContainsFunc(f.changedBy(node), func(target ast.Expr) bool { return f.named(target) == variable }) {
			return -1
		}
	}
	parameters := function.object.(*types.Func).Signature().Params()
	return slices.Index(slices.Collect(parameters.Variables()), variable)
}

// calleeName gives the `b` of `b`, `a.b` or `a.b[c]`. Other expressions give nil.
func calleeName(expression ast.Expr) *ast.Ident {
	switch expression := ast.Unparen(expression).(type) {
	case *ast.Ident:
		return expression
	case *ast.SelectorExpr:
		return expression.Sel
	case *ast.IndexExpr, *ast.IndexListExpr:
		return calleeName(operandOf(expression))
	default:
		return nil
	}
}

func argumentAt(call *ast.CallExpr, position int) ast.Expr {
	if call == nil || position >= len(call.Args) {
		return nil
	}
	return call.Args[position]
}
