//go:build !wasip1

package host

// RetryAfter does nothing, because a step process sends the delay with its failure.
func RetryAfter(string) {}

// CallbackURL panics, as all of [NoWorkflows] does.
func CallbackURL(_, _ string) string { panic(onlyInWorkflows) }
