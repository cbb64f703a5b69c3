import reprise.Context
import reprise.Decision
import reprise.Durable
import reprise.Failure
import reprise.Json
import reprise.Target

/** Returns null for an input that the template should handle. */
fun tour(input: Json): Decision? = when (input.removeSurrounding("\"")) {
    "tour" -> useImports()
    "spawned" -> Decision.ForceComplete(Durable.get("seen")!!)
    "throw" -> error("boom")
    "delay" -> Context.retryAfter("1").let { null }
    "hoard" -> hoard()
    else -> null
}

private fun useImports(): Decision {
    fun output(): Json = Durable.next().outcome.getOrThrow()

    Durable.cancel(Durable.timer("""{"after": "1d"}"""))
    Durable.lock("door")
    output()
    Durable.awaitRun("ada")
    val greeting = output()
    Durable.send(null, "notes", "1")
    output()
    Durable.cancelRun("nobody")
    check((Durable.next().outcome.exceptionOrNull() as Failure).kind == "not_found")
    val step = Durable.step("greet", "7")
    val failure = Durable.next().outcome.exceptionOrNull() as Failure
    check(failure.operation == step && !failure.retryable)
    Durable.ask("approve")
    output()
    check("/v1/callbacks/" in Durable.callbackUrl("paid"))
    Context.emit(greeting)
    Durable.set("gone", "1")
    Durable.set("gone", null)

    Durable.set("seen", """[$greeting, ${Durable.channelLength("notes")}, "${failure.kind}", ${Durable.get("gone")}]""")
    Durable.spawn(Target("hello", "\"spawned\""))
    return Decision.GoTo(emptyList())
}

private fun hoard(): Decision =
    try {
        Decision.Complete(ByteArray(1 shl 30).size.toString())
    } catch (caught: Throwable) {
        Decision.Complete("\"caught\"")
    }
