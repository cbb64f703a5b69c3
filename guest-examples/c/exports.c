// The functions that the host calls.
#include "guest.h"

#include <stdio.h>
#include <string.h>

static const entry *const tables[] = {examples, conformance, NULL};

#define FOR_EACH_ENTRY(each)                                                                                           \
    for (const entry *const *table = tables; *table; table++)                                                          \
        for (const entry *each = *table; each->name; each++)

// Gives what goes before an item of a list.
static const char *comma(int *count) { return (*count)++ ? "," : ""; }

static bool belongs(const entry *member, const char *workflow) {
    return member->workflow && strcmp(member->workflow, workflow) == 0;
}

static bool is_channel(const entry *member) { return strncmp(member->name, CHANNEL, strlen(CHANNEL)) == 0; }

static void describe_workflow(FILE *out, const entry *start) {
    int states = 0, handlers = 0;
    fprintf(out, "{\"name\":\"%s\",\"start\":\"%s\",", start->name, start->name);
    fprintf(out, "\"actor\":%s,\"states\":[", start->is_actor ? "true" : "false");
    FOR_EACH_ENTRY (each) {
        if (belongs(each, start->name) && !each->handler_kind && !is_channel(each))
            fprintf(out, "%s{\"name\":\"%s\"}", comma(&states), each->name);
    }
    fputs("],\"handlers\":[", out);
    FOR_EACH_ENTRY (each) {
        if (belongs(each, start->name) && each->handler_kind)
            fprintf(out, "%s{\"name\":\"%s\",\"kind\":\"%s\"}", comma(&handlers), each->name, each->handler_kind);
    }
    fputs("]}", out);
}

static void describe_channels(FILE *out, const entry *start) {
    int channels = 0;
    fprintf(out, "\"%s\":{\"channels\":{", start->name);
    FOR_EACH_ENTRY (each) {
        if (belongs(each, start->name) && is_channel(each))
            fprintf(out, "%s\"%s\":{}", comma(&channels), each->name + strlen(CHANNEL));
    }
    fputs("}}", out);
}

// The member `schemas` declares the channels. An older host does not ask for it, and would refuse it.
static bool host_wants_schemas(void) {
    text info, wanted;
    reprise_workflow_context_info(&info);
    bool wants = json_member(info, "schemas", &wanted) && equals(wanted, "true");
    workflow_string_free(&info);
    return wants;
}

static void describe_schemas(FILE *out) {
    int workflows = 0;
    fputs(",\"schemas\":{\"workflows\":{", out);
    FOR_EACH_ENTRY (each) {
        if (belongs(each, each->name)) {
            fputs(comma(&workflows), out);
            describe_channels(out, each);
        }
    }
    fputs("}}", out);
}

void exports_workflow_describe(workflow_json_t *manifest) {
    int workflows = 0, steps = 0;
    char *written;
    FILE *out = open_memstream(&written, &manifest->len);
    fputs("{\"name\":\"examples-c\",\"workflows\":[", out);
    FOR_EACH_ENTRY (each) {
        if (belongs(each, each->name)) {
            fputs(comma(&workflows), out);
            describe_workflow(out, each);
        }
    }
    fputs("],\"steps\":[", out);
    FOR_EACH_ENTRY (each) {
        const char *options = each->step_options ? each->step_options : "{}";
        if (!each->workflow)
            fprintf(out, "%s{\"name\":\"%s\",\"options\":%s}", comma(&steps), each->name, options);
    }
    fputs("]", out);
    if (host_wants_schemas())
        describe_schemas(out);
    fputs("}", out);
    fclose(out);
    manifest->ptr = (uint8_t *)written;
}

// The workflow is NULL for a step.
static const entry *find(const text *workflow, const text *name) {
    FOR_EACH_ENTRY (each) {
        bool has_owner = workflow ? each->workflow && equals(*workflow, each->workflow) : !each->workflow;
        if (has_owner && equals(*name, each->name))
            return each;
    }
    return NULL;
}

static const char *objection(const entry *found, text input) {
    if (!found)
        return "the component has no such step, state or handler";
    return found->check ? found->check(input) : NULL;
}

static const entry *find_or_fail(const text *workflow, const text *name, text input) {
    const entry *found = find(workflow, name);
    const char *problem = objection(found, input);
    if (problem)
        fail("invalid", view(problem));
    setvbuf(stdout, NULL, _IOLBF, 0); // so that a line is logged by the turn that printed it
    return found;
}

bool exports_workflow_check_input(text *workflow, text *name, workflow_json_t *input, text *reason) {
    const char *problem = objection(find(workflow, name), *input);
    if (problem)
        workflow_string_dup(reason, problem);
    workflow_string_free(workflow);
    workflow_string_free(name);
    workflow_string_free(input);
    return !problem;
}

bool exports_workflow_run_state(text *workflow, text *name, workflow_json_t *input, workflow_decision_t *ending,
                                workflow_failure_t *failure) {
    (void)failure;
    const entry *state = find_or_fail(workflow, name, *input);
    *ending = state->decide ? state->decide(*input) : complete(state->run(*input));
    return true;
}

bool exports_workflow_run_handler(text *workflow, text *name, workflow_json_t *input, workflow_json_t *reply,
                                  workflow_failure_t *failure) {
    (void)failure;
    *reply = find_or_fail(workflow, name, *input)->run(*input);
    return true;
}

bool exports_workflow_run_step(text *name, workflow_json_t *input, workflow_json_t *output,
                               workflow_failure_t *failure) {
    (void)failure;
    *output = find_or_fail(NULL, name, *input)->run(*input);
    workflow_string_free(name);
    workflow_string_free(input);
    return true;
}
