// The exports of workflow.wit. Each calls the project's function of the same name.
@file:OptIn(UnsafeWasmMemoryApi::class, ExperimentalWasmInterop::class)

package reprise

import checkInput
import describe
import kotlin.wasm.unsafe.MemoryAllocator
import kotlin.wasm.unsafe.UnsafeWasmMemoryApi
import runHandler
import runState
import runStep

@WasmExport("describe")
internal fun exportDescribe(): Int = inExport {
    val result = reserve(8)
    abortOnException { text(describe()) }.storeAt(result)
    result
}

@WasmExport("check-input")
internal fun exportCheckInput(
    workflow: Int, workflowSize: Int, entry: Int, entrySize: Int, input: Int, inputSize: Int,
): Int = inExport {
    val reason: String? = abortOnException {
        checkInput(read(workflow, workflowSize), read(entry, entrySize), read(input, inputSize))
    }
    // A `result<_, string>` has the layout of an `option<string>`.
    val result = reserve(12)
    storeOptionalString(result, reason)
    result
}

@WasmExport("run-state")
internal fun exportRunState(
    workflow: Int, workflowSize: Int, state: Int, stateSize: Int, input: Int, inputSize: Int,
): Int = inFallibleExport { place ->
    val decision = runState(read(workflow, workflowSize), read(state, stateSize), read(input, inputSize))
    storeDecision(place, decision)
}

@WasmExport("run-handler")
internal fun exportRunHandler(
    workflow: Int, workflowSize: Int, handler: Int, handlerSize: Int, input: Int, inputSize: Int,
): Int = inFallibleExport { place ->
    val reply = runHandler(read(workflow, workflowSize), read(handler, handlerSize), read(input, inputSize))
    text(reply).storeAt(place)
}

@WasmExport("run-step")
internal fun exportRunStep(name: Int, nameSize: Int, input: Int, inputSize: Int): Int =
    inFallibleExport { place ->
        text(runStep(read(name, nameSize), read(input, inputSize))).storeAt(place)
    }

private fun read(address: Int, size: Int): String = Text(address, size).read()

/** Returns a `result<T, failure>`. `storeValue` gets the address for the `T`. */
private fun inFallibleExport(storeValue: MemoryAllocator.(Int) -> Unit): Int = inExport {
    val result = reserve(72)
    try {
        storeValue(result + 8)
        storeByte(result, 0)
    } catch (thrown: Throwable) {
        storeFailure(result + 8, toFailure(thrown))
        storeByte(result, 1)
    }
    result
}

private fun <T> abortOnException(body: () -> T): T =
    try {
        body()
    } catch (thrown: Throwable) {
        Context.abort(toFailure(thrown))
    }

private fun toFailure(thrown: Throwable): Failure =
    thrown as? Failure ?: Failure("panic", thrown.stackTraceToString().trim(), retryable = true)

private fun MemoryAllocator.storeDecision(place: Int, decision: Decision) {
    when (decision) {
        is Decision.GoTo -> {
            val list = reserve(16 * decision.targets.size)
            for ((index, target) in decision.targets.withIndex()) {
                text(target.state).storeAt(list + 16 * index)
                text(target.input).storeAt(list + 16 * index + 8)
            }
            storeByte(place, 0)
            storeInt(place + 4, list)
            storeInt(place + 8, decision.targets.size)
        }
        is Decision.Complete -> {
            storeByte(place, 1)
            text(decision.output).storeAt(place + 4)
        }
        is Decision.ForceComplete -> {
            storeByte(place, 2)
            text(decision.output).storeAt(place + 4)
        }
    }
}
