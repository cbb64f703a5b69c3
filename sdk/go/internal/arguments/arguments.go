// Package arguments gives a component a program name in os.Args. The host passes no arguments, and packages such as
// pflag read os.Args[0] when they are initialised.
package arguments
