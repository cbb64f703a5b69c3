package main

import (
	"go/ast"
	"go/types"
	"slices"
)

// A placement says where a step runs. The order matters: code compares placements with min and max.
type placement int

const (
	notAStep placement = iota
	hosted
	// byCaller is for a step that a function declares with options from its own caller.
	byCaller
	native
)

// A stepArgument is an expression that only a step needs: the function that is given to NewStep, or an argument that
// one of the project's own functions passes on to it.
type stepArgument struct {
	placement placement
	// parameter is the type that the call takes there.
	parameter types.Type
}

type stepFinder struct {
	*project
	arguments map[ast.Expr]stepArgument
	// parameters holds those of the project's functions that only steps use.
	parameters map[*types.Var]placement
	// values gives the value of each variable that is never assigned again, and of each function that only returns one.
	values map[types.Object]ast.Expr
}

func findStepArguments(p *project) map[ast.Expr]stepArgument {
	finder := stepFinder{p, map[ast.Expr]stepArgument{}, map[*types.Var]placement{}, p.fixedValues()}
	// A function that declares a step may be called by another that does, so go on until nothing new is found.
	for changed := true; changed; {
		changed = false
		for _, file := range p.files {
			for _, declaration := range file.syntax.Decls {
				if finder.visit(declaration) {
					changed = true
				}
			}
		}
	}
	return finder.arguments
}

// visit returns whether it learned something new about the declaration's parameters.
func (f stepFinder) visit(declaration ast.Decl) (changed bool) {
	var parameters []*types.Var
	if function, ok := declaration.(*ast.FuncDecl); ok && f.info.Defs[function.Name] != nil {
		parameters = slices.Collect(f.info.Defs[function.Name].(*types.Func).Signature().Params().Variables())
	}
	for node := range ast.Preorder(declaration) {
		if call, ok := node.(*ast.CallExpr); ok {
			f.visitCall(call, parameters)
		}
	}
	for _, parameter := range parameters {
		if found := f.lowestPlacement(parameter, declaration); found > f.parameters[parameter] {
			f.parameters[parameter] = found
			changed = true
		}
	}
	return changed
}

func (f stepFinder) visitCall(call *ast.CallExpr, enclosingParameters []*types.Var) {
	callee, isFunction := f.named(call.Fun).(*types.Func)
	signature, isTyped := f.info.TypeOf(call.Fun).(*types.Signature)
	if !isFunction || !isTyped || signature.Params().Len() != callee.Signature().Params().Len() {
		return
	}
	fixed := signature.Params().Len()
	if signature.Variadic() {
		fixed--
	}
	if len(call.Args) < fixed {
		return
	}
	for i, argument := range call.Args[:fixed] {
		found := f.parameters[callee.Signature().Params().At(i)]
		if isSDK(callee, "NewStep") && i == 1 {
			found = byCaller
		}
		if found == byCaller {
			found = f.placementByOptions(call, enclosingParameters)
		}
		if found != notAStep {
			f.arguments[argument] = stepArgument{found, signature.Params().At(i).Type()}
		}
	}
}

func (f stepFinder) placementByOptions(call *ast.CallExpr, enclosingParameters []*types.Var) placement {
	found := hosted
	for _, argument := range call.Args {
		if f.alwaysHas(argument, func(object types.Object) bool { return isSDK(object, "Native") }) {
			return native
		}
		isOption := func(object types.Object) bool {
			variable, ok := object.(*types.Var)
			return ok && slices.Contains(enclosingParameters, variable) && isStepOptions(variable.Type())
		}
		if f.alwaysHas(argument, isOption) {
			found = byCaller
		}
	}
	return found
}

func isStepOptions(t types.Type) bool {
	return t.String() == "reprise.StepOption" || t.String() == "[]reprise.StepOption"
}

// alwaysHas returns whether an option, or a list of options, holds the wanted one whatever happens at run time.
func (f stepFinder) alwaysHas(options ast.Expr, isWanted func(types.Object) bool) bool {
	anyHas := func(list []ast.Expr) bool {
		return slices.ContainsFunc(list, func(each ast.Expr) bool { return f.alwaysHas(each, isWanted) })
	}
	switch options := ast.Unparen(options).(type) {
	case *ast.CompositeLit:
		return anyHas(options.Elts)
	case *ast.CallExpr:
		if callee := f.named(options.Fun); callee != nil && joinsLists(callee) {
			return anyHas(options.Args)
		}
		return f.alwaysHas(options.Fun, isWanted)
	}
	object := f.named(options)
	if object == nil {
		return false
	}
	value := f.values[object]
	if value == nil {
		return isWanted(object)
	}
	// A function may return a call to itself.
	delete(f.values, object)
	defer func() { f.values[object] = value }()
	return f.alwaysHas(value, isWanted)
}

func joinsLists(function types.Object) bool {
	if function.Pkg() == nil {
		return function.Name() == "append"
	}
	return function.Pkg().Path() == "slices" && function.Name() == "Concat"
}

// lowestPlacement is notAStep if anything but a step uses the parameter, or if nothing does.
func (f stepFinder) lowestPlacement(parameter *types.Var, declaration ast.Decl) placement {
	var found []placement
	ast.PreorderStack(declaration, nil, func(node ast.Node, outer []ast.Node) bool {
		if name, ok := node.(*ast.Ident); ok && f.info.Uses[name] == parameter {
			found = append(found, placementAt(f.arguments, node, outer))
		}
		return true
	})
	if len(found) == 0 {
		return notAStep
	}
	return slices.Min(found)
}

// placementAt gives the placement of the step that a node is part of. outer holds the nodes around it.
func placementAt(arguments map[ast.Expr]stepArgument, node ast.Node, outer []ast.Node) placement {
	found := notAStep
	for _, each := range append(slices.Clip(outer), node) {
		if expression, ok := each.(ast.Expr); ok {
			found = max(found, arguments[expression].placement)
		}
	}
	return found
}

func (p *project) fixedValues() map[types.Object]ast.Expr {
	values := map[types.Object]ast.Expr{}
	var assigned []types.Object
	for _, file := range p.files {
		for node := range ast.Preorder(file.syntax) {
			switch node := node.(type) {
			case *ast.ValueSpec:
				if len(node.Names) == len(node.Values) {
					for i, name := range node.Names {
						values[p.info.Defs[name]] = node.Values[i]
					}
				}
			case *ast.AssignStmt:
				for i, target := range node.Lhs {
					assigned = append(assigned, p.named(target))
					if name, ok := target.(*ast.Ident); ok && len(node.Lhs) == len(node.Rhs) {
						values[p.info.Defs[name]] = node.Rhs[i]
					}
				}
			case *ast.FuncDecl:
				if node.Body == nil || len(node.Body.List) != 1 {
					continue
				}
				if only, ok := node.Body.List[0].(*ast.ReturnStmt); ok && len(only.Results) == 1 {
					values[p.info.Defs[node.Name]] = only.Results[0]
				}
			}
		}
	}
	for _, object := range assigned {
		delete(values, object)
	}
	return values
}
