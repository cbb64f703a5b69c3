package main

import (
	"go/ast"
	"slices"
	"strings"
)

// A selection is what the component keeps of a project.
type selection struct {
	*graph
	workflowCode *reach
	kept         *reach
	// stubs holds the methods that keep only their signatures, so that their types still fit interfaces.
	stubs map[*unit]bool
}

// choose keeps all that the declarations need. Other code may affect them in ways that the graph does not show, such as
// `log.SetFlags` in an init function, or a method that a template calls. That code stays too, unless it needs what only
// native steps have.
func (g *graph) choose() *selection {
	s := &selection{g, newReach(g.roots, false), newReach(g.roots, true), map[*unit]bool{}}
	// A library may call any method of a type that a step in WebAssembly hands it, such as an HTTP transport.
	for _, owner := range slices.Clone(s.kept.order) {
		for _, method := range owner.methods {
			if !s.workflowCode.has(owner) && method.file.inComponent && method.object.Exported() {
				s.kept.extend(method)
			}
		}
	}
	for size := -1; size < len(s.kept.order); {
		size = len(s.kept.order)
		for _, each := range g.units {
			if each.file.inComponent && !s.kept.has(each) {
				s.consider(each)
			}
		}
	}
	return s
}

func (s *selection) consider(u *unit) {
	isRunForItsEffect := u.kind == statementUnit && len(declaredNames(u.node)) == 0
	if u.kind == variableUnit {
		isNamed := func(name *ast.Ident) bool { return name.Name != "_" }
		isRunForItsEffect = !slices.ContainsFunc(declaredNames(u.node), isNamed)
	}
	isMethodOfKeptType := u.kind == methodUnit && s.kept.has(s.receiverOf(u))
	if !isRunForItsEffect && !isMethodOfKeptType {
		return
	}
	if !s.needsNative(u.uses, false, map[visit]bool{}) {
		s.kept.extend(u)
		return
	}
	if !isMethodOfKeptType {
		return
	}
	// No interface in the component can have a method whose signature needs a package that the component lacks.
	signature := s.usesIn(u.node.(*ast.FuncDecl).Type)
	if !slices.ContainsFunc(signature, s.isFromMissingPackage) {
		s.stubs[u] = true
		for _, each := range signature {
			s.kept.extend(each.unit)
		}
	}
}

func (s *selection) isFromMissingPackage(u use) bool {
	if u.unit.file != nil {
		return !u.unit.file.inComponent || (!s.kept.has(u.unit) && s.needsNative(u.unit.uses, false, map[visit]bool{}))
	}
	isLibrary := u.unit.from == nil || u.unit.from.isLibrary()
	return isLibrary && !s.kept.has(s.packages[u.unit.object.Pkg().Path()])
}

type visit struct {
	unit       *unit
	inVariable bool
}

// needsNative returns whether any of the uses leads to the environment, the network, files, or a library that the
// component does not otherwise need. A variable that comes from any library counts too, because it may be a client.
func (s *selection) needsNative(uses []use, inVariable bool, seen map[visit]bool) bool {
	for _, each := range uses {
		u := each.unit
		if u.kind == memberUnit {
			if reachesOutsideSandbox(u) || s.isFromMissingPackage(each) || (inVariable && u.from.isLibrary()) {
				return true
			}
			continue
		}
		this := visit{u, inVariable || u.kind == variableUnit}
		if seen[this] || s.workflowCode.has(u) {
			continue
		}
		seen[this] = true
		if !u.file.inComponent || s.needsNative(u.uses, this.inVariable, seen) {
			return true
		}
		for _, writer := range u.writers {
			if s.needsNative([]use{{unit: writer}}, this.inVariable, seen) {
				return true
			}
		}
	}
	return false
}

var outsidePackages = strings.Fields(`os os/exec os/signal os/user syscall flag plugin io/ioutil log/syslog crypto/tls
	database/sql net net/http net/rpc net/smtp reprise/client`)

var harmlessMembers = strings.Fields("os.Stdout os.Stderr os.Exit")

func reachesOutsideSandbox(member *unit) bool {
	return slices.Contains(outsidePackages, member.object.Pkg().Path()) && !slices.Contains(harmlessMembers, member.name)
}
