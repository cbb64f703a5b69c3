// The interface `durable` of workflow.wit, which says what each function does.
@file:OptIn(UnsafeWasmMemoryApi::class, ExperimentalWasmInterop::class)

package reprise

import kotlin.wasm.unsafe.UnsafeWasmMemoryApi

private const val INTERFACE = "reprise:workflow/durable@1.0.0"

object Durable {
    fun step(name: String, input: Json, options: Json = "{}"): Operation = inImport {
        val nameText = text(name)
        val inputText = text(input)
        val optionsText = text(options)
        importStep(
            nameText.address, nameText.size, inputText.address, inputText.size,
            optionsText.address, optionsText.size,
        )
    }

    fun timer(options: Json): Operation = inImport {
        val optionsText = text(options)
        importTimer(optionsText.address, optionsText.size)
    }

    fun receive(channel: String): Operation = inImport {
        val channelText = text(channel)
        importReceive(channelText.address, channelText.size)
    }

    fun send(run: String?, channel: String, message: Json, options: Json = "{}"): Operation = inImport {
        val runText = text(run)
        val channelText = text(channel)
        val messageText = text(message)
        val optionsText = text(options)
        importSend(
            tagOf(run), runText.address, runText.size, channelText.address, channelText.size,
            messageText.address, messageText.size, optionsText.address, optionsText.size,
        )
    }

    fun child(workflow: String, input: Json, options: Json = "{}"): Child = inImport {
        val workflowText = text(workflow)
        val inputText = text(input)
        val optionsText = text(options)
        val result = reserve(16)
        importChild(
            workflowText.address, workflowText.size, inputText.address, inputText.size,
            optionsText.address, optionsText.size, result,
        )
        Child(loadLong(result), loadString(result + 8))
    }

    fun awaitRun(run: String): Operation = inImport {
        val runText = text(run)
        importAwaitRun(runText.address, runText.size)
    }

    fun cancelRun(run: String, options: Json = "{}"): Operation = inImport {
        val runText = text(run)
        val optionsText = text(options)
        importCancelRun(runText.address, runText.size, optionsText.address, optionsText.size)
    }

    fun call(run: String?, handler: String, input: Json, options: Json = "{}"): Operation = inImport {
        val runText = text(run)
        val handlerText = text(handler)
        val inputText = text(input)
        val optionsText = text(options)
        importCall(
            tagOf(run), runText.address, runText.size, handlerText.address, handlerText.size,
            inputText.address, inputText.size, optionsText.address, optionsText.size,
        )
    }

    fun ask(action: String, options: Json = "{}"): Operation = inImport {
        val actionText = text(action)
        val optionsText = text(options)
        importAsk(actionText.address, actionText.size, optionsText.address, optionsText.size)
    }

    fun lock(name: String): Operation = inImport {
        val nameText = text(name)
        importLock(nameText.address, nameText.size)
    }

    fun callbackUrl(channel: String, options: Json = "{}"): String = inImport {
        val channelText = text(channel)
        val optionsText = text(options)
        val result = reserve(8)
        importCallbackUrl(channelText.address, channelText.size, optionsText.address, optionsText.size, result)
        loadString(result)
    }

    /** Throws a [Failure] if the run is canceled. */
    fun next(): Finished = inImport {
        val result = reserve(88)
        importNext(result)
        if (loadByte(result) != 0) {
            throw loadFailure(result + 8)
        }
        val outcome = when (loadByte(result + 16)) {
            0 -> Result.success(loadString(result + 24))
            else -> Result.failure(loadFailure(result + 24))
        }
        Finished(loadLong(result + 8), outcome)
    }

    fun cancel(operation: Operation): Unit = importCancel(operation)

    fun get(key: String): Json? = inImport {
        val keyText = text(key)
        val result = reserve(12)
        importGet(keyText.address, keyText.size, result)
        loadOptionalString(result)
    }

    fun set(key: String, value: Json?): Unit = inImport {
        val keyText = text(key)
        val valueText = text(value)
        importSet(keyText.address, keyText.size, tagOf(value), valueText.address, valueText.size)
    }

    fun channelLength(channel: String): Long = inImport {
        val channelText = text(channel)
        importChannelLength(channelText.address, channelText.size)
    }

    fun spawn(target: Target): Unit = inImport {
        val state = text(target.state)
        val input = text(target.input)
        importSpawn(state.address, state.size, input.address, input.size)
    }
}

@WasmImport(INTERFACE, "step")
private external fun importStep(
    name: Int, nameSize: Int, input: Int, inputSize: Int, options: Int, optionsSize: Int,
): Long

@WasmImport(INTERFACE, "timer")
private external fun importTimer(options: Int, optionsSize: Int): Long

@WasmImport(INTERFACE, "receive")
private external fun importReceive(channel: Int, channelSize: Int): Long

@WasmImport(INTERFACE, "send")
private external fun importSend(
    runTag: Int, run: Int, runSize: Int, channel: Int, channelSize: Int, message: Int, messageSize: Int,
    options: Int, optionsSize: Int,
): Long

@WasmImport(INTERFACE, "child")
private external fun importChild(
    workflow: Int, workflowSize: Int, input: Int, inputSize: Int, options: Int, optionsSize: Int, result: Int,
)

@WasmImport(INTERFACE, "await-run")
private external fun importAwaitRun(run: Int, runSize: Int): Long

@WasmImport(INTERFACE, "cancel-run")
private external fun importCancelRun(run: Int, runSize: Int, options: Int, optionsSize: Int): Long

@WasmImport(INTERFACE, "call")
private external fun importCall(
    runTag: Int, run: Int, runSize: Int, handler: Int, handlerSize: Int, input: Int, inputSize: Int,
    options: Int, optionsSize: Int,
): Long

@WasmImport(INTERFACE, "ask")
private external fun importAsk(action: Int, actionSize: Int, options: Int, optionsSize: Int): Long

@WasmImport(INTERFACE, "lock")
private external fun importLock(name: Int, nameSize: Int): Long

@WasmImport(INTERFACE, "callback-url")
private external fun importCallbackUrl(channel: Int, channelSize: Int, options: Int, optionsSize: Int, result: Int)

@WasmImport(INTERFACE, "next")
private external fun importNext(result: Int)

@WasmImport(INTERFACE, "cancel")
private external fun importCancel(operation: Long)

@WasmImport(INTERFACE, "get")
private external fun importGet(key: Int, keySize: Int, result: Int)

@WasmImport(INTERFACE, "set")
private external fun importSet(key: Int, keySize: Int, valueTag: Int, value: Int, valueSize: Int)

@WasmImport(INTERFACE, "channel-length")
private external fun importChannelLength(channel: Int, channelSize: Int): Long

@WasmImport(INTERFACE, "spawn")
private external fun importSpawn(state: Int, stateSize: Int, input: Int, inputSize: Int)
