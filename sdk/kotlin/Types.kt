// The interface `types` of workflow.wit.
package reprise

/** One JSON value as text. */
typealias Json = String

/** Names something that a state or update has started. */
typealias Operation = Long

/** Throw this from an export to return it to the host. */
class Failure(
    val kind: String,
    override val message: String,
    val retryable: Boolean = false,
    val details: Json? = null,
    val stack: String? = null,
    /** The WIT's `cause`: the operation that failed, which `resume` tries again. */
    val operation: Operation? = null,
) : Exception(message)

/** A state to enter, and its input. */
class Target(val state: String, val input: Json)

sealed interface Decision {
    /** Enters each target in a thread of its own. An empty list is a dead end. */
    class GoTo(val targets: List<Target>) : Decision

    class Complete(val output: Json) : Decision

    class ForceComplete(val output: Json) : Decision
}

/** What `next` gives. If the operation failed, `outcome` holds a [Failure]. */
class Finished(val operation: Operation, val outcome: Result<Json>)

class Child(val operation: Operation, val run: String)
