// The workflows that the examples of every language have.
import kotlin.random.Random
import kotlin.time.Duration.Companion.seconds
import kotlin.time.DurationUnit
import kotlin.time.measureTime
import reprise.Decision
import reprise.Durable
import reprise.Failure
import reprise.Json
import reprise.Target

private fun anInteger(input: Json) = if (input.toLongOrNull() == null) "expected an integer" else null

private fun anIntegerOrNull(input: Json) = if (input == "null") null else anInteger(input)

private fun aCount(input: Json) = if (input.toUIntOrNull() == null) "expected an integer of at least 0" else null

private fun aDuration(input: Json): String? {
    val length = input.toDoubleOrNull()
    return if (length != null && length in 0.0..1e9) null else "expected a number of seconds"
}

private fun decode(json: Json): Long = json.toLongOrNull() ?: throw Failure("invalid", "expected an integer")

private fun plus(left: Json, right: Json): Json {
    val sum = decode(left) + decode(right)
    val hasWrapped = (sum < decode(left)) != (decode(right) < 0)
    if (hasWrapped) {
        throw Failure("Overflow", "the sum does not fit in 64 bits")
    }
    return sum.toString()
}

private fun square(input: Json): Json {
    val number = input.toIntOrNull() ?: throw Failure("invalid", "expected an integer of 32 bits")
    return (number.toLong() * number).toString()
}

private fun chain(count: Json): Json {
    var total = "0"
    for (index in 0 until decode(count)) {
        total = awaitStep("add", total)
    }
    return total
}

private fun fanout(count: Json): Json {
    for (index in 0 until decode(count)) {
        Durable.step("square", index.toString())
    }
    var sum = "0"
    for (index in 0 until decode(count)) {
        sum = plus(sum, Durable.next().outcome.getOrThrow())
    }
    return sum
}

// Kotlin's randomness and clocks are the same on replay.
private fun nap(length: Json): Json {
    val drawn = Random.nextInt().toString()
    val echoed = awaitStep("echo", drawn)
    val slept = measureTime { sleep(length.toDouble().seconds) }
    return jsonObject("drawn" to drawn, "echoed" to echoed, "slept" to "${slept.toDouble(DurationUnit.SECONDS)}")
}

private fun goToCount(sum: Json) = Decision.GoTo(listOf(Target("count", sum)))

// Each message ends in a checkpoint, so recovery costs the same however many there have been.
private fun count(sum: Json): Decision {
    val message = await(Durable.receive("in"))
    return if (message == "null") Decision.Complete(sum) else goToCount(plus(sum, message))
}

private fun total(): Json = Durable.get("total") ?: "0"

private fun addToTotal(amount: Json): Json {
    val total = plus(total(), amount)
    Durable.set("total", total)
    return total
}

val exampleSteps = listOf(
    Step("add") { total -> plus(total, "1") },
    Step("square", run = ::square),
    Step("echo") { value -> value },
)

val exampleWorkflows = listOf(
    plainWorkflow("chain", ::aCount, ::chain),
    plainWorkflow("fanout", ::aCount, ::fanout),
    plainWorkflow("echo") { value -> awaitStep("echo", value) },
    plainWorkflow("nap", ::aDuration, ::nap),
    Workflow(
        states = listOf(State("tally") { goToCount("0") }, State("count", ::anInteger, ::count)),
        channels = mapOf("in" to ::anIntegerOrNull),
    ),
    Workflow(
        states = listOf(State("counter") { Decision.GoTo(emptyList()) }),
        handlers = listOf(Handler("add", "update", ::anInteger, ::addToTotal), Handler("get", "query") { total() }),
        isActor = true,
    ),
)
