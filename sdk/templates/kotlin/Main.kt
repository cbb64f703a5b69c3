// A workflow on the bare WIT. `reprise build` adds the package `reprise`, from .reprise-sdk/sdk/kotlin,
// which calls these five functions. Every value is JSON text.
import reprise.Decision
import reprise.Durable
import reprise.Failure
import reprise.Json

fun describe(): Json = """
    {
      "name": "__name__",
      "workflows": [{"name": "hello", "start": "hello", "states": [{"name": "hello"}]}],
      "steps": [{"name": "greet"}]
    }
"""

/** Returns why the input does not fit, or null if it does. */
fun checkInput(workflow: String, entry: String, input: Json): String? =
    if (input.startsWith('"')) null else "expected a name, as a string"

/** The workflow. It survives restarts, and goes on from where it was. */
fun runState(workflow: String, state: String, input: Json): Decision {
    Durable.step("greet", input)
    val greeting = Durable.next().outcome.getOrThrow()
    return Decision.Complete(greeting)
}

fun runHandler(workflow: String, handler: String, input: Json): Json =
    throw Failure("invalid", "the workflow has no handlers")

/** The step. It may have side effects. */
fun runStep(name: String, input: Json): Json {
    if (!input.startsWith('"')) {
        throw Failure("invalid", "expected a name, as a string")
    }
    return "\"Hello, ${input.removeSurrounding("\"")}!\""
}
