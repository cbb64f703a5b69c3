// A few helpers over the generated bindings, and the table from which the exports work.
//
// A state or handler has an instance to itself, so it need not free anything. A step's instance is used again, so a
// step frees all but its output. The bindings free every output, which must therefore come from malloc.
#pragma once

#include "json.h"

typedef reprise_workflow_types_operation_t operation;
typedef reprise_workflow_types_decision_t decision;

// An entry whose name is this prefix and a channel's name declares that channel. It has only a check.
#define CHANNEL "channel:"

// A step, state, handler or channel. A workflow begins with the state of its own name.
typedef struct {
    const char *workflow; // NULL for a step
    const char *name;
    // Says what is wrong with an input, or gives NULL. Without one, any input will do.
    const char *(*check)(text input);
    // For a step, a handler, or a state that completes with its result.
    text (*run)(text input);
    // For a state that decides for itself.
    decision (*decide)(text input);
    const char *handler_kind; // "update" or "query"
    const char *step_options;
    bool is_actor;
} entry;

// Each ends with an empty entry.
extern const entry examples[], conformance[];

// Ends the call with a failure that is not tried again.
_Noreturn void fail(const char *kind, text message);

// These pass on an operation's failure, or the run's cancel, by ending the call with it.
text next_output(operation *finished);
text await(operation wanted);

operation start_step(const char *name, text input);
text run_step(const char *name, text input);

decision go_to(const char *state, text input);
decision complete(text output);
decision dead_end(void);

void sleep_for(double seconds);
