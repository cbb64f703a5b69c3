// Package program reads os.Args[0] when it is initialised, as pflag does. It imports only os, so it is initialised as
// early as any such package can be.
package program

import "os"

func init() {
	if os.Args[0] == "" {
		panic("the program has no name")
	}
}
