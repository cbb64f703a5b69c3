package main

import (
	"fmt"
	"go/token"
	"slices"
	"strings"
)

// The standard library calls these methods through interfaces, where the project's source does not show it.
var implicitCalls = strings.Fields(`MarshalJSON UnmarshalJSON MarshalText UnmarshalText IsZero Error Unwrap Is As
	String GoString Format LogValue Len Less Swap Push Pop`)

// A reach is the units that some starting points need, each with a shortest chain that leads to it.
type reach struct {
	// withHostedSteps is false to reach only what workflow code needs.
	withHostedSteps bool
	order           []*unit
	links           map[*unit]link
	dynamicCalls    map[string]bool
}

// A link says how a unit was reached. A starting point has no from.
type link struct {
	from     *unit
	position token.Pos
	isWriter bool
}

func newReach(starts []*unit, withHostedSteps bool) *reach {
	r := &reach{withHostedSteps: withHostedSteps, links: map[*unit]link{}, dynamicCalls: map[string]bool{}}
	for _, name := range implicitCalls {
		r.dynamicCalls[name] = true
	}
	r.extend(starts...)
	return r
}

func (r *reach) has(u *unit) bool {
	_, ok := r.links[u]
	return ok
}

func (r *reach) add(u *unit, how link) {
	if !r.has(u) {
		r.links[u] = how
		r.order = append(r.order, u)
	}
}

// extend adds more starting points, and all that they need.
func (r *reach) extend(starts ...*unit) {
	followed := len(r.order)
	for _, start := range starts {
		r.add(start, link{})
	}
	for followed < len(r.order) {
		for ; followed < len(r.order); followed++ {
			r.follow(r.order[followed])
		}
		r.addCalledMethods()
	}
}

func (r *reach) follow(u *unit) {
	for _, each := range u.uses {
		if r.withHostedSteps || !each.byHostedStep {
			r.add(each.unit, link{from: u, position: each.position})
		}
	}
	for _, writer := range u.writers {
		r.add(writer, link{from: u, position: writer.node.Pos(), isWriter: true})
	}
	for _, name := range u.dynamicCalls {
		r.dynamicCalls[name] = true
	}
}

func (r *reach) addCalledMethods() {
	for _, owner := range r.order {
		for _, method := range owner.methods {
			if method.file.inComponent && r.dynamicCalls[method.object.Name()] {
				r.add(method, link{from: owner, position: method.node.Pos()})
			}
		}
	}
}

// chain describes how a unit was reached, with one link on each line. It also gives the place of the last link.
func (g *graph) chain(r *reach, last *unit) (place, lines string) {
	var described []string
	for u := last; r.links[u].from != nil; u = r.links[u].from {
		how := r.links[u]
		if !how.position.IsValid() {
			continue
		}
		if place == "" {
			place = g.place(how.position)
		}
		verb := "uses"
		if how.isWriter {
			verb = "may be changed by"
		}
		described = append(described, fmt.Sprintf("  %s: %s %s %s", g.place(how.position), how.from.name, verb, u.name))
	}
	slices.Reverse(described)
	return place, strings.Join(described, "\n")
}
