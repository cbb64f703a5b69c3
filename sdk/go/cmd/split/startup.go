package main

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

var callersByName = strings.Fields(`reflect.Value.Method reflect.Value.MethodByName reflect.Type.Method
	reflect.Type.MethodByName template.Template.Execute template.Template.ExecuteTemplate`)

// startUpCodeBehindMethods reaches what gives values to the variables of methods that workflow code may call unseen,
// through reflection or the standard library. The guard at run time catches a read in such a method, but it cannot
// catch one that was over before the workflow code began.
func (g *graph) startUpCodeBehindMethods() *reach {
	possible := newReach(g.roots, false)
	for size := -1; size < len(possible.order); {
		size = len(possible.order)
		addUnseenCalls(possible)
	}
	var starts []*unit
	for _, each := range possible.order {
		if runsAtStartUp(each) {
			starts = append(starts, each)
		}
	}
	startUpCode := newReach(starts, false)
	startUpCode.before = possible
	return startUpCode
}

// runsAtStartUp is false for a variable that only holds functions, such as `var getenv = os.Getenv`.
func runsAtStartUp(u *unit) bool {
	if u.kind != variableUnit {
		return u.kind == statementUnit
	}
	hasCall := false
	ast.Inspect(u.node, func(node ast.Node) bool {
		if _, isCall := node.(*ast.CallExpr); isCall {
			hasCall = true
		}
		_, isFunction := node.(*ast.FuncLit)
		return !isFunction
	})
	return hasCall
}

// addUnseenCalls is stricter with the project's own types, whose methods are often meant for steps alone.
func addUnseenCalls(possible *reach) {
	callsByName := slices.ContainsFunc(possible.order, func(each *unit) bool {
		return each.kind == memberUnit && slices.Contains(callersByName, each.name)
	})
	wanted := map[string]bool{}
	for _, each := range possible.order {
		for _, name := range methodsWantedBy(each) {
			wanted[name] = true
		}
	}
	followed := len(possible.order)
	for _, owner := range possible.order {
		for _, method := range owner.methods {
			mayBeCalled := method.file.inLibrary || callsByName || wanted[method.object.Name()]
			if mayBeCalled && method.object.Exported() {
				possible.add(method, link{from: owner, position: method.node.Pos()})
			}
		}
	}
	possible.followFrom(followed)
}

// methodsWantedBy names the methods of the interfaces that a function takes, if the graph lacks the function's source.
func methodsWantedBy(u *unit) []string {
	function, isFunction := u.object.(*types.Func)
	if u.kind != memberUnit || !isFunction {
		return nil
	}
	var names []string
	for position := range function.Signature().Params().Len() {
		if wanted, ok := parameterType(function.Signature(), position).Underlying().(*types.Interface); ok {
			for method := range wanted.Methods() {
				names = append(names, method.Name())
			}
		}
	}
	return names
}
