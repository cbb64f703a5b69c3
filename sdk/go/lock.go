package reprise

import (
	"sync"

	"reprise/internal/host"
)

// Lock waits until no other state or update of this run holds the lock. It is held until unlock is called or the state
// ends. Only work that spans a wait needs one, since a turn is atomic.
func Lock(name string) (unlock func(), err error) {
	id := host.Host.Lock(name)
	if _, err := track(id).read(); err != nil {
		return nil, err
	}
	return sync.OnceFunc(func() { host.Host.Cancel(id) }), nil
}
