//go:build !wasip1

package host

// NoWorkflows has the imports that only workflow code may call. Outside WebAssembly, each of them panics.
type NoWorkflows struct{}

const onlyInWorkflows = "only workflow code can do this; elsewhere use reprise/client, or in a test reprise/reprisetest"

func (NoWorkflows) Step(_, _, _ string) Operation            { panic(onlyInWorkflows) }
func (NoWorkflows) Timer(string) Operation                   { panic(onlyInWorkflows) }
func (NoWorkflows) Receive(string) Operation                 { panic(onlyInWorkflows) }
func (NoWorkflows) Send(_ *string, _, _, _ string) Operation { panic(onlyInWorkflows) }
func (NoWorkflows) Child(_, _, _ string) (Operation, string) { panic(onlyInWorkflows) }
func (NoWorkflows) AwaitRun(string) Operation                { panic(onlyInWorkflows) }
func (NoWorkflows) CancelRun(_, _ string) Operation          { panic(onlyInWorkflows) }
func (NoWorkflows) Call(_ *string, _, _, _ string) Operation { panic(onlyInWorkflows) }
func (NoWorkflows) Ask(_, _ string) Operation                { panic(onlyInWorkflows) }
func (NoWorkflows) Lock(string) Operation                    { panic(onlyInWorkflows) }
func (NoWorkflows) Next() (Operation, Outcome, *Failure)     { panic(onlyInWorkflows) }
func (NoWorkflows) Cancel(Operation)                         { panic(onlyInWorkflows) }
func (NoWorkflows) Get(string) string                        { panic(onlyInWorkflows) }
func (NoWorkflows) Set(_, _ string)                          { panic(onlyInWorkflows) }
func (NoWorkflows) ChannelLength(string) int                 { panic(onlyInWorkflows) }
func (NoWorkflows) Spawn(Target)                             { panic(onlyInWorkflows) }
func (NoWorkflows) Abort(failure Failure)                    { panic(failure.Message) }
