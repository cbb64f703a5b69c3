// The example workflows, one to a file.
package main

import "time"

func main() {}

func seconds(count float64) time.Duration { return time.Duration(count * float64(time.Second)) }
