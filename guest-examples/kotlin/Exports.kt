// The functions that the host calls, and the tables that they look in.
import reprise.Context
import reprise.Decision
import reprise.Failure
import reprise.Json

/** Returns why an input does not fit, or null if it does. */
typealias Check = (Json) -> String?

val anyValue: Check = { null }

class Step(val name: String, val options: Json = "{}", val run: (Json) -> Json)

class State(val name: String, val check: Check = anyValue, val run: (Json) -> Decision)

class Handler(val name: String, val kind: String, val check: Check = anyValue, val run: (Json) -> Json)

/** Its first state gets the run's input, and has the workflow's name. */
class Workflow(
    val states: List<State>,
    val handlers: List<Handler> = emptyList(),
    val channels: Map<String, Check> = emptyMap(),
    val isActor: Boolean = false,
) {
    val name = states.first().name
}

/** Returns a workflow of one state. */
fun plainWorkflow(name: String, check: Check = anyValue, run: (Json) -> Json) =
    Workflow(listOf(State(name, check) { input -> Decision.Complete(run(input)) }))

private val workflows = exampleWorkflows + conformanceWorkflows
private val steps = exampleSteps + conformanceSteps

fun describe(): Json {
    val manifest = mutableMapOf(
        "name" to quote("examples-kotlin"),
        "workflows" to jsonArray(workflows.map(::describeWorkflow)),
        "steps" to jsonArray(steps.map { jsonObject("name" to quote(it.name), "options" to it.options) }),
    )
    // The schemas declare the channels. An older host does not ask for them, and would refuse them.
    if (members(Context.info())["schemas"] == "true") {
        val schemas = workflows.associate { it.name to describeChannels(it) }
        manifest["schemas"] = jsonObject("workflows" to jsonObject(schemas))
    }
    return jsonObject(manifest)
}

private fun describeWorkflow(workflow: Workflow): Json {
    val states = workflow.states.map { jsonObject("name" to quote(it.name)) }
    val handlers = workflow.handlers.map { jsonObject("name" to quote(it.name), "kind" to quote(it.kind)) }
    return jsonObject(
        "name" to quote(workflow.name),
        "start" to quote(workflow.name),
        "actor" to workflow.isActor.toString(),
        "states" to jsonArray(states),
        "handlers" to jsonArray(handlers),
    )
}

private fun describeChannels(workflow: Workflow): Json =
    jsonObject("channels" to jsonObject(workflow.channels.mapValues { "{}" }))

fun checkInput(workflow: String, entry: String, input: Json): String? {
    val found = workflows.find { it.name == workflow } ?: return "the component has no workflow `$workflow`"
    val checks = found.states.associate { it.name to it.check } +
        found.handlers.associate { it.name to it.check } +
        found.channels.mapKeys { "channel:${it.key}" }
    val check = checks[entry] ?: return "`$workflow` has no state, handler or channel `$entry`"
    return check(input)
}

/** Fails unless the state or handler exists, and takes this input. */
private fun checkedWorkflow(workflow: String, entry: String, input: Json): Workflow {
    val problem = checkInput(workflow, entry, input)
    if (problem != null) {
        throw Failure("invalid", problem)
    }
    return workflows.first { it.name == workflow }
}

fun runState(workflow: String, state: String, input: Json): Decision =
    checkedWorkflow(workflow, state, input).states.first { it.name == state }.run(input)

fun runHandler(workflow: String, handler: String, input: Json): Json =
    checkedWorkflow(workflow, handler, input).handlers.first { it.name == handler }.run(input)

fun runStep(name: String, input: Json): Json {
    val step = steps.find { it.name == name } ?: throw Failure("invalid", "the component has no step `$name`")
    return step.run(input)
}
