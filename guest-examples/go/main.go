// The example workflows, one to a file.
package main

import (
	"time"

	_ "examples-go/program" // shows that a library may read os.Args
)

func main() {}

func seconds(count float64) time.Duration { return time.Duration(count * float64(time.Second)) }
