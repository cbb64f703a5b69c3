// Workflows with which one suite tests every language.
#include "guest.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static const double short_sleep = 0.01;

static text uuid(void) {
    uint16_t id[8];
    arc4random_buf(id, sizeof id);
    return format("%04x%04x-%04x-%04x-%04x-%04x%04x%04x", id[0], id[1], id[2], (id[3] & 0x0fff) | 0x4000,
                  (id[4] & 0x3fff) | 0x8000, id[5], id[6], id[7]);
}

// libc has no hash map to walk through, so a shuffle stands in for the order of a seeded one.
static text shuffled_keys(void) {
    enum { count = 20 };
    int keys[count] = {0};
    for (int i = 0; i < count; i++) {
        int other = arc4random_uniform(i + 1);
        keys[i] = keys[other];
        keys[other] = i;
    }
    text list = format("\"key%d\"", keys[0]);
    for (int i = 1; i < count; i++)
        list = format("%.*s,\"key%d\"", TEXT(list), keys[i]);
    return list;
}

static text entropy(text input) {
    (void)input;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    int64_t milliseconds = now.tv_sec * 1000 + now.tv_nsec / 1000000;
    text id = uuid(), order = shuffled_keys();
    text drawn = format("{\"time\":%" PRId64 ",\"random\":%" PRIu32 ",\"uuid\":\"%.*s\",\"order\":[%.*s]}",
                        milliseconds, arc4random(), TEXT(id), TEXT(order));
    run_step("echo", drawn);
    sleep_for(short_sleep);
    text echoed = run_step("echo", drawn);
    return format("{\"drawn\":%.*s,\"echoed\":%.*s}", TEXT(drawn), TEXT(echoed));
}

__attribute__((noinline)) static text detonate(text input) {
    (void)input;
    fputs("boom\n", stderr);
    abort();
}

static text explode(text place) { return equals(place, "\"step\"") ? run_step("blow_up", place) : detonate(place); }

// Gives NULL if the object has no such string.
static char *string_member(text object, const char *key) {
    text value;
    return json_member(object, key, &value) ? json_unquote(value) : NULL;
}

static text required_string(text object, const char *key) {
    char *value = string_member(object, key);
    if (!value)
        fail("invalid", format("expected an object with the string `%s`", key));
    return view(value);
}

static text read_file(text request) {
    char *path = (char *)required_string(request, "file").ptr, *content = NULL;
    FILE *file = fopen(path, "r");
    if (!file)
        fail("error", format("cannot open %s: %s", path, strerror(errno)));
    ssize_t length = getdelim(&content, &(size_t){0}, '\0', file);
    if (ferror(file))
        fail("error", format("cannot read %s: %s", path, strerror(errno)));
    fclose(file);
    free(path);
    return (text){(uint8_t *)content, length < 0 ? 0 : length};
}

static text read_variable(const char *name) {
    const char *value = getenv(name);
    if (!value)
        fail("error", format("%s is not set", name));
    return format("%s", value);
}

static text trespass(text request) { return json_quote(read_file(request)); }

static text fetch(text request) {
    char *variable = string_member(request, "env");
    text found = variable ? read_variable(variable) : read_file(request);
    printf("%.*s\n", TEXT(found));
    text output = json_quote(found);
    free(found.ptr);
    free(variable);
    return output;
}

static text reach(text request) { return run_step("fetch", request); }

static text speak(text input) {
    (void)input;
    puts("inside");
    return format("null");
}

static text chatty(text input) {
    puts("before");
    text nothing = run_step("speak", input);
    sleep_for(short_sleep);
    puts("after");
    return nothing;
}

static text input_of(text request) {
    text input = view("null");
    json_member(request, "input", &input);
    return input;
}

static text family(text request) {
    text workflow = required_string(request, "workflow"), input = input_of(request), options = view("{}");
    reprise_workflow_durable_tuple2_operation_string_t child;
    reprise_workflow_durable_child(&workflow, &input, &options, &child);
    return await(child.f0);
}

static text phone(text request) {
    text run = required_string(request, "run"), handler = required_string(request, "handler");
    text input = input_of(request), options = view("{}");
    return await(reprise_workflow_durable_call(&run, &handler, &input, &options));
}

const entry conformance[] = {
    {.name = "blow_up", .run = detonate, .step_options = "{\"retries\":0}"},
    {.name = "fetch", .run = fetch, .step_options = "{\"retries\":0}"},
    {.name = "speak", .run = speak},
    {.workflow = "entropy", .name = "entropy", .run = entropy},
    {.workflow = "explode", .name = "explode", .run = explode},
    {.workflow = "trespass", .name = "trespass", .run = trespass},
    {.workflow = "reach", .name = "reach", .run = reach},
    {.workflow = "chatty", .name = "chatty", .run = chatty},
    {.workflow = "family", .name = "family", .run = family},
    {.workflow = "phone", .name = "phone", .run = phone},
    {0},
};
