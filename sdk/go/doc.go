// Package reprise writes durable workflows as ordinary Go.
//
//	var charge = reprise.NewStep("charge", chargeCard, reprise.Retries(5))
//
//	var checkout = reprise.NewWorkflow("checkout", func(order Order) (Receipt, error) {
//		receipt, err := charge.Run(order)
//		if err != nil {
//			return Receipt{}, err
//		}
//		time.Sleep(72 * time.Hour) // survives restarts
//		return receipt, nil
//	})
//
// Declare steps, workflows and handlers in package-level variables. Their inputs and outputs are any types that
// encoding/json can write and read. Workflow code may use goroutines, channels, select, timers, maps and random
// numbers: all are the same on replay. Side effects belong in steps, and a step with the option [Native] may use any
// package.
package reprise
