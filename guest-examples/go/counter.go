package main

import "reprise"

const total reprise.Attribute[int64] = "total"

var counter = reprise.NewActor("counter", func(reprise.None) error { return nil },
	reprise.Description("An actor that keeps a total."))

var _ = reprise.NewUpdate(counter, "add", func(amount int64) (int64, error) {
	return total.Update(func(sum int64) int64 { return sum + amount })
})

var _ = reprise.NewQuery(counter, "get", func(reprise.None) (int64, error) { return total.Get() })
