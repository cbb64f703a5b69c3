package idle

import _ "unsafe" // for go:linkname

//go:linkname hasRunnable runtime.pollWork
func hasRunnable() bool

//go:linkname nextTimer runtime.timeSleepUntil
func nextTimer() Instant

//go:linkname nanotime runtime.nanotime
func nanotime() Instant

//go:linkname collectorPhase runtime.gcphase
var collectorPhase uint32

func hurryScavenger() { wake(&scavenger) }

// Only its address is used.
//
//go:linkname scavenger runtime.scavenger
var scavenger byte

//go:linkname wake runtime.(*scavengerState).wake
func wake(scavenger *byte)
