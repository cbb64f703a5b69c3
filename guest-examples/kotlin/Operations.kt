// Waits for one operation at a time.
import reprise.Durable
import reprise.Json
import reprise.Operation

/** Drops the outputs of any other operations, and throws the first failure. */
fun await(wanted: Operation): Json {
    while (true) {
        val finished = Durable.next()
        val output = finished.outcome.getOrThrow()
        if (finished.operation == wanted) {
            return output
        }
    }
}

fun awaitStep(name: String, input: Json): Json = await(Durable.step(name, input))
