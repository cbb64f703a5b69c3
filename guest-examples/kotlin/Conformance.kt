// Workflows with which one suite tests every language.
@file:OptIn(ExperimentalUuidApi::class)

import kotlin.random.Random
import kotlin.time.Clock
import kotlin.time.Duration.Companion.milliseconds
import kotlin.uuid.ExperimentalUuidApi
import kotlin.uuid.Uuid
import reprise.Context
import reprise.Durable
import reprise.Failure
import reprise.Json

private const val NO_RETRIES = """{"retries": 0}"""

private val shortSleep = 10.milliseconds

private fun entropy(): Json {
    val drawn = jsonObject(
        "time" to Clock.System.now().toEpochMilliseconds().toString(),
        "random" to Random.nextLong().toString(),
        "uuid" to quote(Uuid.random().toString()),
        "order" to jsonArray(List(20) { quote("key$it") }.shuffled()),
    )
    awaitStep("echo", drawn)
    sleep(shortSleep)
    return jsonObject("drawn" to drawn, "echoed" to awaitStep("echo", drawn))
}

// An exception has no stack trace on WASI. The host records one for `abort`.
private fun detonate(): Json = Context.abort(Failure("panic", "boom"))

private fun explode(place: Json): Json = if (place == quote("step")) awaitStep("blow_up", place) else detonate()

private fun stringMember(request: Json, key: String): String? = members(request)[key]?.let(::unquote)

private fun requiredString(request: Json, key: String): String =
    stringMember(request, key) ?: throw Failure("invalid", "expected an object with the string `$key`")

private fun fetch(request: Json): Json {
    val found = when (val variable = stringMember(request, "env")) {
        null -> readFile(requiredString(request, "file"))
        else -> environment()[variable] ?: throw Failure("error", "$variable is not set")
    }
    println(found)
    return quote(found)
}

private fun speak(): Json {
    println("inside")
    return "null"
}

private fun chatty(): Json {
    println("before")
    awaitStep("speak", "null")
    sleep(shortSleep)
    println("after")
    return "null"
}

private fun inputOf(request: Json): Json = members(request)["input"] ?: "null"

private fun family(request: Json): Json =
    await(Durable.child(requiredString(request, "workflow"), inputOf(request)).operation)

private fun phone(request: Json): Json =
    await(Durable.call(requiredString(request, "run"), requiredString(request, "handler"), inputOf(request)))

val conformanceSteps = listOf(
    Step("blow_up", NO_RETRIES) { detonate() },
    Step("fetch", NO_RETRIES, ::fetch),
    Step("speak") { speak() },
)

val conformanceWorkflows = listOf(
    plainWorkflow("entropy") { entropy() },
    plainWorkflow("explode", run = ::explode),
    plainWorkflow("trespass") { request -> quote(readFile(requiredString(request, "file"))) },
    plainWorkflow("reach") { request -> awaitStep("fetch", request) },
    plainWorkflow("chatty") { chatty() },
    plainWorkflow("family", run = ::family),
    plainWorkflow("phone", run = ::phone),
)
