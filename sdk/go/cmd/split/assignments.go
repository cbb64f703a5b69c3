package main

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
)

// The standard library's methods that change their receivers begin with these, as atomic.Value.Store does.
var storingPrefixes = strings.Fields("Store Swap CompareAndSwap LoadOrStore Set Add Push Insert Write")

// assignedBy is a stricter changedBy. It leaves out a value that is only passed on, or whose method only reads it.
func (g *graph) assignedBy(node ast.Node) []ast.Expr {
	switch node := node.(type) {
	case *ast.AssignStmt:
		return node.Lhs
	case *ast.IncDecStmt:
		return []ast.Expr{node.X}
	case *ast.CallExpr:
		if selector, ok := node.Fun.(*ast.SelectorExpr); ok && g.assignsToReceiver(g.named(selector)) {
			return []ast.Expr{selector.X}
		}
	}
	return nil
}

func (g *graph) assignsToReceiver(object types.Object) bool {
	if !g.changesReceiver(object) {
		return false
	}
	method := g.byObject[object]
	if method == nil || method.node == nil {
		isPrefix := func(prefix string) bool { return strings.HasPrefix(object.Name(), prefix) }
		return slices.ContainsFunc(storingPrefixes, isPrefix)
	}
	if assigns, isKnown := g.assigningMethods[method]; isKnown {
		return assigns
	}
	g.assigningMethods[method] = false // A method may call itself.
	receiver := object.(*types.Func).Signature().Recv()
	isInReceiver := func(target ast.Expr) bool {
		for operandOf(target) != nil {
			target = operandOf(target)
		}
		return g.named(target) == receiver
	}
	for node := range ast.Preorder(method.node) {
		if slices.ContainsFunc(g.assignedBy(node), isInReceiver) {
			g.assigningMethods[method] = true
			return true
		}
	}
	return false
}
