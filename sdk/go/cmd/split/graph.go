package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
)

type unitKind int

const (
	functionUnit unitKind = iota
	methodUnit
	variableUnit
	// statementUnit is one statement of an init function.
	statementUnit
	// typeUnit is a type, or a group of constants.
	typeUnit
	// memberUnit is a function, method, variable or type of a package that is not the project's.
	memberUnit
	// packageUnit stands for the variables of such a package.
	packageUnit
)

// A unit is a piece of the program that the component either keeps or leaves out.
type unit struct {
	kind unitKind
	name string
	// node and file are nil for a unit outside the project.
	node ast.Node
	file *file
	// doc may hold a directive such as go:embed, so it is removed when the node is.
	doc    *ast.CommentGroup
	object types.Object
	// from is the package of a unit outside the project, or nil if the step process does not have it.
	from *listedPackage

	uses []use
	// writes holds the variables that the unit's own code may change.
	writes []*unit
	// assignments holds those of them that it assigns to. It is filled only for a library's code.
	assignments []*unit
	// writers holds what may change this variable while the program starts.
	writers []*unit
	methods []*unit
	// dynamicCalls holds the names of the methods that it calls through an interface.
	dynamicCalls []string
}

// A use is a reference to a unit. References inside the functions of native steps are not recorded.
type use struct {
	unit     *unit
	position token.Pos
	// byHostedStep is true in the function of a step that stays in WebAssembly.
	byHostedStep bool
}

// A graph says which pieces of a project use which.
type graph struct {
	*project
	stepArguments map[ast.Expr]stepArgument
	// units holds the project's own units, in the order of the source.
	units    []*unit
	byObject map[types.Object]*unit
	packages map[string]*unit
	// roots holds what declares steps, workflows, states and handlers when the component starts.
	roots []*unit
	// assigningMethods keeps the answers of assignsToReceiver.
	assigningMethods map[*unit]bool
}

func newGraph(p *project) *graph {
	g := &graph{
		project:          p,
		stepArguments:    findStepArguments(p),
		byObject:         map[types.Object]*unit{},
		packages:         map[string]*unit{},
		assigningMethods: map[*unit]bool{},
	}
	for _, file := range p.files {
		for _, declaration := range file.syntax.Decls {
			g.addDeclaration(file, declaration)
		}
	}
	for _, each := range g.units {
		each.uses = append(each.uses, g.usesIn(each.node)...)
		g.findWrites(each)
		if owner := g.receiverOf(each); owner != nil {
			owner.methods = append(owner.methods, each)
		}
	}
	for _, each := range g.units {
		if each.kind == variableUnit || each.kind == statementUnit {
			g.recordEffects(each)
		}
	}
	return g
}

func (g *graph) addDeclaration(file *file, declaration ast.Decl) {
	switch declaration := declaration.(type) {
	case *ast.FuncDecl:
		added := &unit{kind: functionUnit, node: declaration, doc: declaration.Doc, file: file}
		if declaration.Recv != nil {
			added.kind = methodUnit
		} else if declaration.Name.Name == "init" && declaration.Body != nil {
			g.addInit(file, declaration.Body)
			return
		}
		g.add(added, declaration.Name)
	case *ast.GenDecl:
		// A group of constants is one unit, because each constant may repeat the expression before it.
		if declaration.Tok == token.CONST || (declaration.Tok != token.IMPORT && !declaration.Lparen.IsValid()) {
			added := &unit{kind: kindOf(declaration), node: declaration, doc: declaration.Doc, file: file}
			g.add(added, declaredNames(declaration)...)
			return
		}
		for _, spec := range declaration.Specs {
			switch spec := spec.(type) {
			case *ast.ValueSpec:
				g.add(&unit{kind: variableUnit, node: spec, doc: spec.Doc, file: file}, spec.Names...)
			case *ast.TypeSpec:
				g.add(&unit{kind: typeUnit, node: spec, doc: spec.Doc, file: file}, spec.Name)
			}
		}
	}
}

func kindOf(declaration *ast.GenDecl) unitKind {
	if declaration.Tok == token.VAR {
		return variableUnit
	}
	return typeUnit
}

func (g *graph) addInit(file *file, body *ast.BlockStmt) {
	var earlyReturns []use
	for _, statement := range body.List {
		added := &unit{kind: statementUnit, name: "init", node: statement, file: file, uses: slices.Clone(earlyReturns)}
		// Unrelated statements often share one `err`, so using it does not make one statement depend on another.
		g.add(added, slices.DeleteFunc(declaredNames(statement), g.declaresError)...)
		if mayReturn(statement) {
			earlyReturns = append(earlyReturns, use{unit: added, position: statement.Pos()})
		}
	}
}

func (g *graph) declaresError(name *ast.Ident) bool {
	variable, ok := g.info.Defs[name].(*types.Var)
	return ok && isError(variable.Type())
}

func isError(t types.Type) bool { return t == types.Universe.Lookup("error").Type() }

func mayReturn(statement ast.Stmt) bool {
	found := false
	ast.Inspect(statement, func(node ast.Node) bool {
		if _, ok := node.(*ast.ReturnStmt); ok {
			found = true
		}
		_, isFunction := node.(*ast.FuncLit)
		return !isFunction
	})
	return found
}

// declaredNames gives the names that a declaration or statement may add to the scope around it.
func declaredNames(node ast.Node) []*ast.Ident {
	var names []*ast.Ident
	switch node := node.(type) {
	case *ast.DeclStmt:
		return declaredNames(node.Decl)
	case *ast.GenDecl:
		for _, spec := range node.Specs {
			names = append(names, declaredNames(spec)...)
		}
	case *ast.ValueSpec:
		names = append(names, node.Names...)
	case *ast.TypeSpec:
		names = append(names, node.Name)
	case *ast.AssignStmt:
		for _, target := range node.Lhs {
			if name, ok := target.(*ast.Ident); ok && node.Tok == token.DEFINE {
				names = append(names, name)
			}
		}
	}
	return names
}

func (g *graph) add(added *unit, names ...*ast.Ident) {
	g.units = append(g.units, added)
	for _, name := range names {
		object := g.info.Defs[name]
		if object == nil {
			continue
		}
		g.byObject[object] = added
		if added.object == nil {
			added.object, added.name = object, displayName(object)
		}
	}
}

func displayName(object types.Object) string {
	name := object.Name()
	if name == "_" {
		return "var _"
	}
	if receiver := receiverType(object); receiver != nil {
		name = receiver.Name() + "." + name
	}
	if object.Pkg().Name() == "main" {
		return name
	}
	return object.Pkg().Name() + "." + name
}

// receiverType is nil for anything but the method of a named type.
func receiverType(object types.Object) *types.TypeName {
	method, ok := object.(*types.Func)
	if !ok || method.Signature().Recv() == nil {
		return nil
	}
	receiver := types.Unalias(method.Signature().Recv().Type())
	if pointer, ok := receiver.(*types.Pointer); ok {
		receiver = types.Unalias(pointer.Elem())
	}
	if named, ok := receiver.(*types.Named); ok {
		return named.Obj()
	}
	return nil
}

func (g *graph) receiverOf(method *unit) *unit {
	if receiver := receiverType(method.object); receiver != nil {
		return g.byObject[receiver]
	}
	return nil
}

// walk visits the nodes that the component may have, and so skips the arguments that only native steps need.
func (g *graph) walk(root ast.Node, visit func(node ast.Node, byHostedStep bool), skipped func(ast.Expr)) {
	var hostedStep ast.Node
	ast.Inspect(root, func(node ast.Node) bool {
		if node == nil {
			return false
		}
		if hostedStep != nil && !contains(hostedStep, node.Pos()) {
			hostedStep = nil
		}
		if expression, ok := node.(ast.Expr); ok {
			found := g.stepArguments[expression].placement
			if found == native {
				skipped(expression)
				return false
			}
			if found != notAStep && hostedStep == nil {
				hostedStep = node
			}
		}
		visit(node, hostedStep != nil)
		return true
	})
}

func (g *graph) usesIn(root ast.Node) []use {
	var uses []use
	note := func(object types.Object, position token.Pos, byHostedStep bool) {
		if used := g.unitOf(object); used != nil {
			uses = append(uses, use{used, position, byHostedStep})
		}
	}
	g.walk(root, func(node ast.Node, byHostedStep bool) {
		if name, ok := node.(*ast.Ident); ok {
			note(g.named(name), name.Pos(), byHostedStep)
		}
		if call, ok := node.(*ast.CallExpr); ok {
			for _, method := range g.libraryMethodsPassedBy(call) {
				note(method, call.Pos(), byHostedStep)
			}
		}
	}, func(argument ast.Expr) {
		// A zero value of the same type takes the argument's place.
		for _, name := range typeNames(g.stepArguments[argument].parameter) {
			note(name, argument.Pos(), false)
		}
	})
	return uses
}

// libraryMethodsPassedBy gives the methods of libraries' values that a call passes as interfaces. The callee may call
// them, as `config.Load(env.Provider())` calls the provider's.
func (g *graph) libraryMethodsPassedBy(call *ast.CallExpr) []types.Object {
	signature, ok := g.info.TypeOf(call.Fun).(*types.Signature)
	if !ok {
		return nil
	}
	var methods []types.Object
	for position, argument := range call.Args {
		wanted, isInterface := parameterType(signature, position).Underlying().(*types.Interface)
		given := g.info.TypeOf(argument)
		if !isInterface || given == nil || types.IsInterface(given) || g.stepArguments[argument].placement != notAStep {
			continue
		}
		for each := range wanted.Methods() {
			method, _, _ := types.LookupFieldOrMethod(given, true, each.Pkg(), each.Name())
			if found := g.unitOf(method); found != nil && found.from != nil && found.from.isLibrary() {
				methods = append(methods, method)
			}
		}
	}
	return methods
}

// parameterType gives the type that a function takes for the argument at a position.
func parameterType(signature *types.Signature, position int) types.Type {
	parameters := signature.Params()
	last := parameters.Len() - 1
	if signature.Variadic() && position >= last {
		if list, ok := parameters.At(last).Type().(*types.Slice); ok {
			return list.Elem()
		}
	}
	if position > last {
		return types.Typ[types.Invalid]
	}
	return parameters.At(position).Type()
}

// unitOf is nil for fields, for most local variables and for what Go declares itself.
func (g *graph) unitOf(object types.Object) *unit {
	if object == nil || object.Pkg() == nil {
		return nil
	}
	if known := g.byObject[object]; known != nil {
		return known
	}
	path := object.Pkg().Path()
	from := g.byPath[path]
	_, isFunction := object.(*types.Func)
	if g.imports.checked[path] != nil || !(isFunction || isPackageLevel(object)) {
		return nil
	}
	if g.packages[path] == nil {
		g.packages[path] = &unit{kind: packageUnit, name: "package " + object.Pkg().Name(), from: from}
	}
	member := &unit{kind: memberUnit, name: displayName(object), object: object, from: from}
	if _, isConstant := object.(*types.Const); !isConstant {
		member.uses = []use{{unit: g.packages[path]}}
	}
	g.byObject[object] = member
	return member
}

// typeNames gives the names that are needed to write the type.
func typeNames(t types.Type) []*types.TypeName {
	var (
		names []*types.TypeName
		parts []types.Type
	)
	switch t := t.(type) {
	case interface {
		Obj() *types.TypeName
		TypeArgs() *types.TypeList
	}:
		names = append(names, t.Obj())
		parts = slices.Collect(t.TypeArgs().Types())
	case *types.Map:
		parts = []types.Type{t.Key(), t.Elem()}
	case interface{ Elem() types.Type }:
		parts = []types.Type{t.Elem()}
	case *types.Signature:
		parts = []types.Type{t.Params(), t.Results()}
	case *types.Tuple:
		for variable := range t.Variables() {
			parts = append(parts, variable.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			parts = append(parts, field.Type())
		}
	case *types.Interface:
		for method := range t.Methods() {
			parts = append(parts, method.Type())
		}
	}
	for _, part := range parts {
		names = append(names, typeNames(part)...)
	}
	return names
}

// declares returns whether calling the unit may declare something to the SDK.
func (u *unit) declares() bool {
	if u.kind != memberUnit || u.from == nil {
		return false
	}
	if u.from.isLibrary() {
		_, isFunction := u.object.(*types.Func)
		return isFunction && u.from.dependsOn("reprise")
	}
	return isSDK(u.object, "NewStep", "NewWorkflow", "NewActor", "NewMachine", "NewState", "Define", "NewUpdate",
		"NewQuery", "AllowUnset", "AllowUnsetIn")
}
