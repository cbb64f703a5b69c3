package reprise

import (
	"context"
	"sync"
)

// nativeMarker reaches a component only if its program calls [Native], and `reprise build` looks for it there.
const nativeMarker = "reprise:has-native-steps"

// Native makes a step run in an ordinary Go process, with any package, the environment and the network. It is an
// option of [NewStep], and not of a call. A native step has no sandbox.
func Native() StepOption { return option{"native", nativeMarker} }

// StepContext gives the context of the attempt that is running. It ends when the step is canceled or times out, and
// when the attempt ends. A step in WebAssembly learns of a cancel only when it calls [Heartbeat].
func StepContext() context.Context { return stepContext() }

// Lazy gives a function that calls create when it is first needed, and keeps the result. Unlike sync.OnceValues, it
// keeps no error, so a step's next attempt tries again.
//
//	var database = reprise.Lazy(func() (*sql.DB, error) { return sql.Open("pgx", os.Getenv("DATABASE_URL")) })
func Lazy[T any](create func() (T, error)) func() (T, error) {
	var (
		creating sync.Mutex
		created  bool
		value    T
	)
	return func() (T, error) {
		creating.Lock()
		defer creating.Unlock()
		if created {
			return value, nil
		}
		fresh, err := create()
		if err != nil {
			return fresh, err
		}
		value, created = fresh, true
		return value, nil
	}
}
