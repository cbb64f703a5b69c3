package main

import (
	"errors"
	"fmt"
	"go/token"
	"slices"
	"strconv"
	"strings"
)

// An environmentCheck gathers the reads of the environment that are not allowed.
type environmentCheck struct {
	readFinder
	allowed  allowance
	problems []*environmentProblem
}

// An environmentProblem holds the reads that one place in the project leads to. One call into a library may lead to
// dozens, so only the first has its chain shown.
type environmentProblem struct {
	position token.Pos
	chain    []hop
	reads    []environmentRead
}

// checkEnvironment refuses the reads in each of the reaches.
func (g *graph) checkEnvironment(reaches ...*reach) error {
	allowed, err := findAllowance(g.project)
	if err != nil {
		return err
	}
	check := &environmentCheck{readFinder: readFinder{g, map[*unit]unitReads{}}, allowed: allowed}
	visited := map[*unit]bool{}
	for _, reached := range reaches {
		for _, each := range reached.order {
			if !visited[each] {
				visited[each] = true
				check.visit(reached, each)
			}
		}
	}
	var problems []error
	for _, each := range check.problems {
		problems = append(problems, check.describe(each))
	}
	return errors.Join(problems...)
}

func (c *environmentCheck) visit(reached *reach, u *unit) {
	for _, read := range c.readsOf(u).reads {
		if c.allowed.allows(read) {
			continue
		}
		chain := append(reached.chainTo(u), hop{link{from: u, position: read.position}, read.reader})
		position := lastPositionInProject(chain)
		index := slices.IndexFunc(c.problems, func(each *environmentProblem) bool { return each.position == position })
		if index < 0 {
			index = len(c.problems)
			c.problems = append(c.problems, &environmentProblem{position: position, chain: chain})
		}
		c.problems[index].reads = append(c.problems[index].reads, read)
	}
}

// lastPositionInProject gives the place that the user can change. A workflow that a library declares has none, and
// gets the place of its read.
func lastPositionInProject(chain []hop) token.Pos {
	for _, each := range slices.Backward(chain) {
		if holder := each.holder(); holder.file != nil && !holder.file.inLibrary {
			return each.position
		}
	}
	return chain[len(chain)-1].position
}

func (c *environmentCheck) describe(problem *environmentProblem) error {
	first := problem.reads[0]
	what := fmt.Sprintf("the environment with `%s`, and would always find it empty", first.reader.name)
	if first.name != "" {
		what = fmt.Sprintf("the environment variable `%s`, and would always find it unset", first.name)
	}
	return fmt.Errorf("%s: workflow code reads %s:\n%s\n%s\nOr, if it is fine that the variables are unset, add:\n%s",
		c.place(problem.position), what, c.describeChain(problem.chain), moveIntoAStep, allowancesFor(problem.reads))
}

// allowancesFor writes the declarations that would allow the reads.
func allowancesFor(reads []environmentRead) string {
	var names, libraries []string
	for _, read := range reads {
		if read.name == "" {
			libraries = append(libraries, strconv.Quote(read.by.ImportPath))
		}
	}
	for _, read := range reads {
		if !slices.Contains(libraries, strconv.Quote(read.by.ImportPath)) {
			names = append(names, strconv.Quote(read.name))
		}
	}
	var lines []string
	declare := func(function string, arguments []string) {
		if len(arguments) > 0 {
			slices.Sort(arguments)
			list := strings.Join(slices.Compact(arguments), ", ")
			lines = append(lines, fmt.Sprintf("  var _ = reprise.%s(%s)", function, list))
		}
	}
	declare("AllowUnset", names)
	declare("AllowUnsetIn", libraries)
	return strings.Join(lines, "\n")
}
