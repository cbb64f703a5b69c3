#include "guest.h"

#include <stdlib.h>
#include <time.h>

void fail(const char *kind, text message) {
    reprise_workflow_context_abort(&(workflow_failure_t){.kind = view(kind), .message = message});
    abort();
}

text next_output(operation *finished) {
    reprise_workflow_durable_tuple2_operation_outcome_t next;
    workflow_failure_t canceled;
    if (!reprise_workflow_durable_next(&next, &canceled))
        reprise_workflow_context_abort(&canceled);
    if (next.f1.is_err)
        reprise_workflow_context_abort(&next.f1.val.err); // with its cause, for `resume`
    *finished = next.f0;
    return next.f1.val.ok;
}

// For one operation at a time: it drops the outputs of any others.
text await(operation wanted) {
    for (;;) {
        operation finished;
        text output = next_output(&finished);
        if (finished == wanted)
            return output;
        workflow_string_free(&output);
    }
}

operation start_step(const char *name, text input) {
    text step = view(name), options = view("{}");
    return reprise_workflow_durable_step(&step, &input, &options);
}

text run_step(const char *name, text input) { return await(start_step(name, input)); }

decision go_to(const char *state, text input) {
    reprise_workflow_types_target_t *target = malloc(sizeof *target);
    *target = (reprise_workflow_types_target_t){format("%s", state), input};
    return (decision){.tag = REPRISE_WORKFLOW_TYPES_DECISION_GO_TO, .val.go_to = {target, 1}};
}

decision complete(text output) {
    return (decision){.tag = REPRISE_WORKFLOW_TYPES_DECISION_COMPLETE, .val.complete = output};
}

decision dead_end(void) { return (decision){.tag = REPRISE_WORKFLOW_TYPES_DECISION_GO_TO}; }

// In workflow code the host makes this durable.
void sleep_for(double seconds) {
    time_t whole = seconds;
    nanosleep(&(struct timespec){.tv_sec = whole, .tv_nsec = (seconds - whole) * 1e9}, NULL);
}
