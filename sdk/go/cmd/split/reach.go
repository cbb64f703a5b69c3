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
	// before is the reach that led to the starting points, if there is one.
	before *reach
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
	r.followFrom(followed)
}

// followFrom adds all that the units need, other than the first few, which have been followed.
func (r *reach) followFrom(followed int) {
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

// A hop is a link, and the unit that it leads to.
type hop struct {
	link
	to *unit
}

// holder gives the unit whose source has the hop's position.
func (h hop) holder() *unit {
	if h.to.node != nil && contains(h.to.node, h.position) {
		return h.to
	}
	return h.from
}

// chainTo gives the hops from a starting point to the unit. It leaves out those that have no place in the source.
func (r *reach) chainTo(last *unit) []hop {
	var chain []hop
	u := last
	for ; r.links[u].from != nil; u = r.links[u].from {
		if r.links[u].position.IsValid() {
			chain = append(chain, hop{r.links[u], u})
		}
	}
	slices.Reverse(chain)
	if r.before != nil {
		return append(r.before.chainTo(u), chain...)
	}
	return chain
}

// describeChain puts one hop on each line.
func (g *graph) describeChain(chain []hop) string {
	var lines []string
	for _, each := range chain {
		verb := "uses"
		if each.isWriter {
			verb = "may be changed by"
		}
		lines = append(lines, fmt.Sprintf("  %s: %s %s %s", g.place(each.position), each.from.name, verb, each.to.name))
	}
	return strings.Join(lines, "\n")
}

// chain describes how a unit was reached. It also gives the place of the last hop.
func (g *graph) chain(r *reach, last *unit) (place, lines string) {
	chain := r.chainTo(last)
	if len(chain) == 0 {
		return "", ""
	}
	return g.place(chain[len(chain)-1].position), g.describeChain(chain)
}
