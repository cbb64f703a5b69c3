// The interface `context` of workflow.wit, which says what each function does.
@file:OptIn(UnsafeWasmMemoryApi::class, ExperimentalWasmInterop::class)

package reprise

import kotlin.wasm.unsafe.UnsafeWasmMemoryApi

private const val INTERFACE = "reprise:workflow/context@1.0.0"

object Context {
    fun info(): Json = inImport {
        val result = reserve(8)
        importInfo(result)
        loadString(result)
    }

    fun heartbeat(details: Json): Boolean = inImport {
        val detailsText = text(details)
        importHeartbeat(detailsText.address, detailsText.size) != 0
    }

    /** Call this just before a step throws. */
    fun retryAfter(delay: Json): Unit = inImport {
        val delayText = text(delay)
        importRetryAfter(delayText.address, delayText.size)
    }

    fun emit(value: Json, stream: String = "default"): Unit = inImport {
        val streamText = text(stream)
        val valueText = text(value)
        importEmit(streamText.address, streamText.size, valueText.address, valueText.size)
    }

    /** Unlike a thrown [Failure], this records a backtrace, and runs no `finally` block. */
    fun abort(failure: Failure): Nothing = inImport {
        val kind = lossyText(failure.kind)
        val message = lossyText(failure.message)
        val details = lossyText(failure.details)
        val stack = lossyText(failure.stack)
        importAbort(
            kind.address, kind.size, message.address, message.size, if (failure.retryable) 1 else 0,
            tagOf(failure.details), details.address, details.size,
            tagOf(failure.stack), stack.address, stack.size,
            tagOf(failure.operation), failure.operation ?: 0,
        )
        error("the host returned from `abort`")
    }
}

@WasmImport(INTERFACE, "info")
private external fun importInfo(result: Int)

@WasmImport(INTERFACE, "heartbeat")
private external fun importHeartbeat(details: Int, detailsSize: Int): Int

@WasmImport(INTERFACE, "retry-after")
private external fun importRetryAfter(delay: Int, delaySize: Int)

@WasmImport(INTERFACE, "emit")
private external fun importEmit(stream: Int, streamSize: Int, value: Int, valueSize: Int)

@WasmImport(INTERFACE, "abort")
private external fun importAbort(
    kind: Int, kindSize: Int, message: Int, messageSize: Int, retryable: Int,
    detailsTag: Int, details: Int, detailsSize: Int, stackTag: Int, stack: Int, stackSize: Int,
    causeTag: Int, cause: Long,
)
