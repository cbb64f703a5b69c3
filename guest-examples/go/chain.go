package main

import "reprise"

var increment = reprise.NewStep("add", func(total uint64) (uint64, error) { return total + 1, nil }, placement)

var _ = reprise.NewWorkflow("chain", chain, reprise.Description("Counts to n, one step at a time."))

func chain(n uint64) (total uint64, err error) {
	for range n {
		if total, err = increment.Run(total); err != nil {
			return 0, err
		}
	}
	return total, nil
}
