package host

import (
	"unsafe"

	"reprise/internal/abi"
)

//go:wasmexport describe
func describe() unsafe.Pointer {
	abi.Enter()
	return abi.Lend(abi.LendString(Guest.Describe()))
}

//go:wasmexport check-input
func checkInput(workflow, entry, input string) unsafe.Pointer {
	abi.Enter(&workflow, &entry, &input)
	return abi.Lend(abi.LendOption(Guest.CheckInput(workflow, entry, input)))
}

//go:wasmexport run-state
func runState(workflow, state, input string) unsafe.Pointer {
	abi.Enter(&workflow, &state, &input)
	decision, failed := Guest.RunState(workflow, state, input)
	if failed != nil {
		return abi.Lend(failed.lower())
	}
	return abi.Lend(decision.lower())
}

//go:wasmexport run-handler
func runHandler(workflow, handler, input string) unsafe.Pointer {
	abi.Enter(&workflow, &handler, &input)
	return abi.Lend(Guest.RunHandler(workflow, handler, input).lower())
}

//go:wasmexport run-step
func runStep(name, input string) unsafe.Pointer {
	abi.Enter(&name, &input)
	return abi.Lend(Guest.RunStep(name, input).lower())
}
