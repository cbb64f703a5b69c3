// Kotlin's library has no sleep, environment or files on WASI, so these call WASI preview 1.
@file:OptIn(UnsafeWasmMemoryApi::class, ExperimentalWasmInterop::class)

import kotlin.time.Duration
import kotlin.wasm.unsafe.MemoryAllocator
import kotlin.wasm.unsafe.Pointer
import kotlin.wasm.unsafe.UnsafeWasmMemoryApi
import kotlin.wasm.unsafe.withScopedMemoryAllocator
import reprise.Failure

private const val WASI = "wasi_snapshot_preview1"
private const val MONOTONIC_CLOCK = 1
private const val FIRST_MOUNT = 3
private const val RIGHT_TO_READ = 2L
private const val BUFFER_BYTES = 4096

/** The numbers for EACCES, EPERM and ENOTCAPABLE. */
private val refusals = setOf(2, 63, 76)

/** In workflow code the host makes this durable. */
fun sleep(duration: Duration): Unit = withScopedMemoryAllocator { allocator ->
    val subscription = allocator.copy(ByteArray(48))
    (subscription + 16).storeInt(MONOTONIC_CLOCK)
    (subscription + 24).storeLong(duration.inWholeNanoseconds)
    val event = allocator.allocate(32)
    val count = allocator.allocate(4)
    checkErrno("sleep", pollOneoff(subscription.address, event.address, 1, count.address))
}

fun environment(): Map<String, String> = withScopedMemoryAllocator { allocator ->
    val count = allocator.allocate(4)
    val size = allocator.allocate(4)
    checkErrno("read the environment", environSizesGet(count.address, size.address))
    val pointers = allocator.allocate(4 * count.loadInt())
    val text = allocator.allocate(size.loadInt())
    checkErrno("read the environment", environGet(pointers.address, text.address))
    val variables = text.read(size.loadInt()).decodeToString().split('\u0000').dropLast(1)
    variables.associate { it.substringBefore('=') to it.substringAfter('=') }
}

fun readFile(path: String): String = withScopedMemoryAllocator { allocator ->
    val file = allocator.open(path)
    val buffer = allocator.allocate(BUFFER_BYTES)
    val vector = allocator.allocate(8)
    vector.storeInt(buffer.address.toInt())
    (vector + 4).storeInt(BUFFER_BYTES)
    val count = allocator.allocate(4)
    var content = ByteArray(0)
    try {
        do {
            checkErrno("read $path", fdRead(file, vector.address, 1, count.address))
            content += buffer.read(count.loadInt())
        } while (count.loadInt() > 0)
    } finally {
        fdClose(file)
    }
    content.decodeToString()
}

/** WASI opens a path relative to one of the folders that are mounted. */
private fun MemoryAllocator.open(path: String): Int {
    val mount = mounts().filter { path.startsWith(it.path) }.maxByOrNull { it.path.length }
        ?: throw Failure("file", "cannot open $path: it is in no mounted folder")
    val relative = path.removePrefix(mount.path).encodeToByteArray()
    val file = allocate(4)
    val errno = pathOpen(mount.folder, 0, copy(relative).address, relative.size, 0, RIGHT_TO_READ, 0, 0, file.address)
    checkErrno("open $path", errno)
    return file.loadInt()
}

/** The path ends in a slash. */
private class Mount(val folder: Int, val path: String)

private fun MemoryAllocator.mounts(): List<Mount> {
    val mounts = mutableListOf<Mount>()
    val description = allocate(8)
    var folder = FIRST_MOUNT
    while (fdPrestatGet(folder, description.address) == 0) {
        val size = (description + 4).loadInt()
        val name = allocate(size)
        checkErrno("list the mounts", fdPrestatDirName(folder, name.address, size))
        mounts += Mount(folder, name.read(size).decodeToString().removeSuffix("/") + "/")
        folder += 1
    }
    return mounts
}

// The host recognises a refusal by the words "permission denied", and adds the remedy.
private fun checkErrno(action: String, errno: Int) {
    if (errno != 0) {
        val reason = if (errno in refusals) "permission denied" else "WASI error $errno"
        throw Failure("error", "cannot $action: $reason")
    }
}

private fun MemoryAllocator.copy(bytes: ByteArray): Pointer {
    val start = allocate(bytes.size)
    bytes.forEachIndexed { offset, byte -> (start + offset).storeByte(byte) }
    return start
}

private fun Pointer.read(size: Int) = ByteArray(size) { (this + it).loadByte() }

@WasmImport(WASI, "poll_oneoff")
private external fun pollOneoff(subscriptions: UInt, events: UInt, size: Int, count: UInt): Int

@WasmImport(WASI, "environ_sizes_get")
private external fun environSizesGet(count: UInt, size: UInt): Int

@WasmImport(WASI, "environ_get")
private external fun environGet(pointers: UInt, text: UInt): Int

@WasmImport(WASI, "fd_prestat_get")
private external fun fdPrestatGet(folder: Int, description: UInt): Int

@WasmImport(WASI, "fd_prestat_dir_name")
private external fun fdPrestatDirName(folder: Int, name: UInt, size: Int): Int

@WasmImport(WASI, "path_open")
private external fun pathOpen(
    folder: Int, lookupFlags: Int, path: UInt, pathSize: Int, openFlags: Int,
    rights: Long, inheritedRights: Long, fileFlags: Int, file: UInt,
): Int

@WasmImport(WASI, "fd_read")
private external fun fdRead(file: Int, vectors: UInt, size: Int, count: UInt): Int

@WasmImport(WASI, "fd_close")
private external fun fdClose(file: Int): Int
