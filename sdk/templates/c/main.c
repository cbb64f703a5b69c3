// A workflow on the bare WIT. `reprise build` generates workflow.h, in .reprise-sdk/build/bindings.
// Every value is JSON text. A function owns its arguments, and its results come from malloc.
#include "workflow.h"

#include <stdio.h>
#include <stdlib.h>

void exports_workflow_describe(workflow_json_t *manifest) {
    workflow_string_dup(manifest, "{\"name\": \"__name__\","
                                  " \"workflows\": [{\"name\": \"hello\", \"start\": \"hello\","
                                  "                  \"states\": [{\"name\": \"hello\"}]}],"
                                  " \"steps\": [{\"name\": \"greet\"}]}");
}

static bool is_string(const workflow_json_t *json) { return json->ptr[0] == '"'; }

static bool invalid(workflow_failure_t *failure, const char *message) {
    *failure = (workflow_failure_t){.retryable = false};
    workflow_string_dup(&failure->kind, "invalid");
    workflow_string_dup(&failure->message, message);
    return false;
}

bool exports_workflow_check_input(workflow_string_t *workflow, workflow_string_t *entry, workflow_json_t *input,
                                  workflow_string_t *reason) {
    bool is_fine = is_string(input);
    if (!is_fine)
        workflow_string_dup(reason, "expected a name, as a string");
    workflow_string_free(workflow);
    workflow_string_free(entry);
    workflow_string_free(input);
    return is_fine;
}

// The workflow. It survives restarts, and goes on from where it was.
bool exports_workflow_run_state(workflow_string_t *workflow, workflow_string_t *state, workflow_json_t *input,
                                workflow_decision_t *decision, workflow_failure_t *failure) {
    (void)workflow, (void)state;
    workflow_string_t step, options;
    workflow_string_set(&step, "greet");
    workflow_string_set(&options, "{}");
    reprise_workflow_durable_step(&step, input, &options);

    reprise_workflow_durable_tuple2_operation_outcome_t finished;
    if (!reprise_workflow_durable_next(&finished, failure))
        return false; // the run was canceled
    if (finished.f1.is_err) {
        *failure = finished.f1.val.err;
        return false;
    }
    decision->tag = REPRISE_WORKFLOW_TYPES_DECISION_COMPLETE;
    decision->val.complete = finished.f1.val.ok;
    return true;
}

bool exports_workflow_run_handler(workflow_string_t *workflow, workflow_string_t *handler, workflow_json_t *input,
                                  workflow_json_t *reply, workflow_failure_t *failure) {
    (void)workflow, (void)handler, (void)input, (void)reply;
    return invalid(failure, "the workflow has no handlers");
}

// The step. It may have side effects. Its instance is used again, so it frees its arguments.
bool exports_workflow_run_step(workflow_string_t *name, workflow_json_t *input, workflow_json_t *output,
                               workflow_failure_t *failure) {
    bool is_fine = is_string(input);
    if (is_fine) {
        size_t room = input->len + sizeof "Hello, !";
        output->ptr = malloc(room);
        output->len = snprintf((char *)output->ptr, room, "\"Hello, %.*s!\"", (int)input->len - 2, input->ptr + 1);
    }
    workflow_string_free(name);
    workflow_string_free(input);
    return is_fine || invalid(failure, "expected a name, as a string");
}
