// Kotlin's objects are on the GC heap, and the component model passes values in linear memory. This
// file copies between the two, in the layouts of the canonical ABI.
@file:OptIn(UnsafeWasmMemoryApi::class, ExperimentalWasmInterop::class)

package reprise

import kotlin.wasm.unsafe.MemoryAllocator
import kotlin.wasm.unsafe.Pointer
import kotlin.wasm.unsafe.UnsafeWasmMemoryApi
import kotlin.wasm.unsafe.withScopedMemoryAllocator

// Kotlin's allocator takes all memory from address 0 as its own. The WASI adapter needs two pages
// that last, so each export first allocates this many bytes, and leaves them to the adapter.
private const val ADAPTER_BYTES = 3 * 65_536

private var adapterEnd = 8

/** Where the arguments end that the host has stored for the next call of an export. */
private var argumentsEnd = ADAPTER_BYTES

/** The allocator for the results of the import that is being called. */
private var importAllocator: MemoryAllocator? = null

@WasmExport("cabi_realloc_adapter")
internal fun allocateForAdapter(old: Int, oldSize: Int, alignment: Int, size: Int): Int {
    val address = (adapterEnd + alignment - 1) / alignment * alignment
    adapterEnd = address + size
    check(old == 0 && adapterEnd <= ADAPTER_BYTES) { "the WASI adapter needs more memory" }
    return address
}

@WasmExport("cabi_realloc")
internal fun allocateForHost(old: Int, oldSize: Int, alignment: Int, size: Int): Int {
    val address = importAllocator?.reserve(size) ?: allocateArgument(size)
    for (offset in 0 until minOf(oldSize, size)) {
        storeByte(address + offset, loadByte(old + offset))
    }
    return address
}

// The memory outlives its scope. That is safe, because no Kotlin code runs before the export does.
private fun allocateArgument(size: Int): Int = withScopedMemoryAllocator { allocator ->
    allocator.reserve(argumentsEnd)
    val address = allocator.reserve(size)
    argumentsEnd = address + size
    address
}

/** Runs an export. What it stores lasts until the next call, so the host can read the result. */
internal fun inExport(body: MemoryAllocator.() -> Int): Int = withScopedMemoryAllocator { allocator ->
    allocator.reserve(argumentsEnd)
    argumentsEnd = ADAPTER_BYTES
    allocator.body()
}

/** Calls an import, and then frees its arguments and results. */
internal fun <T> inImport(body: MemoryAllocator.() -> T): T = withScopedMemoryAllocator { allocator ->
    importAllocator = allocator
    try {
        allocator.body()
    } finally {
        importAllocator = null
    }
}

internal fun MemoryAllocator.reserve(size: Int): Int = allocate(size).address.toInt()

internal fun loadByte(address: Int): Int = Pointer(address.toUInt()).loadByte().toInt()

internal fun loadInt(address: Int): Int = Pointer(address.toUInt()).loadInt()

internal fun loadLong(address: Int): Long = Pointer(address.toUInt()).loadLong()

internal fun storeByte(address: Int, value: Int) = Pointer(address.toUInt()).storeByte(value.toByte())

internal fun storeInt(address: Int, value: Int) = Pointer(address.toUInt()).storeInt(value)

internal fun storeLong(address: Int, value: Long) = Pointer(address.toUInt()).storeLong(value)

/** UTF-8 text in linear memory. */
internal class Text(val address: Int, val size: Int) {
    fun read(): String = ByteArray(size) { loadByte(address + it).toByte() }.decodeToString()

    fun storeAt(place: Int) {
        storeInt(place, address)
        storeInt(place + 4, size)
    }
}

/** Throws if the string has half of a surrogate pair, which UTF-8 cannot hold. */
internal fun MemoryAllocator.text(value: String?): Text =
    copy(value.orEmpty().encodeToByteArray(throwOnInvalidSequence = true))

/** For text that only people read, and that must not fail. */
internal fun MemoryAllocator.lossyText(value: String?): Text = copy(value.orEmpty().encodeToByteArray())

private fun MemoryAllocator.copy(bytes: ByteArray): Text {
    val address = reserve(bytes.size)
    for (offset in bytes.indices) {
        storeByte(address + offset, bytes[offset].toInt())
    }
    return Text(address, bytes.size)
}

/** Returns the tag of an `option`. */
internal fun tagOf(value: Any?): Int = if (value == null) 0 else 1

internal fun loadString(place: Int): String = Text(loadInt(place), loadInt(place + 4)).read()

internal fun loadOptionalString(place: Int): String? =
    if (loadByte(place) == 0) null else loadString(place + 4)

internal fun MemoryAllocator.storeOptionalString(place: Int, value: String?) {
    storeByte(place, tagOf(value))
    lossyText(value).storeAt(place + 4)
}

internal fun loadFailure(place: Int) = Failure(
    kind = loadString(place),
    message = loadString(place + 8),
    retryable = loadByte(place + 16) != 0,
    details = loadOptionalString(place + 20),
    stack = loadOptionalString(place + 32),
    operation = if (loadByte(place + 48) == 0) null else loadLong(place + 56),
)

internal fun MemoryAllocator.storeFailure(place: Int, failure: Failure) {
    lossyText(failure.kind).storeAt(place)
    lossyText(failure.message).storeAt(place + 8)
    storeByte(place + 16, if (failure.retryable) 1 else 0)
    storeOptionalString(place + 20, failure.details)
    storeOptionalString(place + 32, failure.stack)
    storeByte(place + 48, tagOf(failure.operation))
    storeLong(place + 56, failure.operation ?: 0)
}
