package main

import (
	"math/rand/v2"
	"time"

	"reprise"
)

type Nap struct {
	Drawn  uint32  `json:"drawn"`
	Echoed uint32  `json:"echoed"`
	Slept  float64 `json:"slept"`
}

var _ = reprise.NewWorkflow("nap", nap,
	reprise.Description("Uses the standard library's randomness, clock and sleep, which are all the same on replay."))

func nap(length float64) (Nap, error) {
	drawn := rand.Uint32()
	echo, err := echoed(drawn)
	if err != nil {
		return Nap{}, err
	}
	began := time.Now()
	time.Sleep(seconds(length))
	return Nap{drawn, echo, time.Since(began).Seconds()}, nil
}
