// The workflows that the examples of every language have.
#include "guest.h"

#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

static const char *an_integer(text input) { return json_integer(input, &(int64_t){0}) ? NULL : "expected an integer"; }

static const char *an_integer_or_null(text input) { return json_is_null(input) ? NULL : an_integer(input); }

static const char *a_count(text input) {
    int64_t count;
    return json_integer(input, &count) && count >= 0 ? NULL : "expected an integer of at least 0";
}

static const char *a_duration(text input) {
    double seconds;
    return json_number(input, &seconds) && seconds >= 0 && seconds < 1e12 ? NULL : "expected a number of seconds";
}

static int64_t decode(text json) {
    int64_t value;
    if (!json_integer(json, &value))
        fail("invalid", view("expected an integer"));
    return value;
}

static text encode(int64_t value) { return format("%" PRId64, value); }

static int64_t plus(int64_t left, int64_t right) {
    int64_t sum;
    if (__builtin_add_overflow(left, right, &sum))
        fail("Overflow", view("the sum does not fit in 64 bits"));
    return sum;
}

static text add(text total) { return encode(plus(decode(total), 1)); }

static text chain(text n) {
    text total = encode(0);
    for (int64_t left = decode(n); left > 0; left--)
        total = run_step("add", total);
    return total;
}

static text square(text n) { return encode((uint64_t)decode(n) * decode(n)); }

static text fanout(text input) {
    int64_t n = decode(input), sum = 0;
    for (int64_t i = 0; i < n; i++)
        start_step("square", encode(i));
    for (int64_t i = 0; i < n; i++)
        sum = plus(sum, decode(next_output(&(operation){0})));
    return encode(sum);
}

static text repeat(text value) { return format("%.*s", TEXT(value)); }

static text echo(text value) { return run_step("echo", value); }

static double monotonic_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

// libc's randomness, clock and sleep are all the same on replay.
static text nap(text input) {
    double seconds;
    json_number(input, &seconds);
    text drawn = encode(arc4random()), echoed = run_step("echo", drawn);
    double began = monotonic_seconds();
    sleep_for(seconds);
    double slept = monotonic_seconds() - began;
    return format("{\"drawn\":%.*s,\"echoed\":%.*s,\"slept\":%f}", TEXT(drawn), TEXT(echoed), slept);
}

static decision tally(text input) {
    (void)input;
    return go_to("count", encode(0));
}

// Each message ends in a checkpoint, so recovery costs the same however many there have been.
static decision count(text sum) {
    text channel = view("in");
    text message = await(reprise_workflow_durable_receive(&channel));
    return json_is_null(message) ? complete(sum) : go_to("count", encode(plus(decode(sum), decode(message))));
}

static decision counter(text input) {
    (void)input;
    return dead_end();
}

static text counter_get(text input) {
    (void)input;
    text key = view("total"), total;
    return reprise_workflow_durable_get(&key, &total) ? total : encode(0);
}

static text counter_add(text amount) {
    text key = view("total"), total = encode(plus(decode(counter_get(amount)), decode(amount)));
    reprise_workflow_durable_set(&key, &total);
    return total;
}

const entry examples[] = {
    {.name = "add", .run = add},
    {.name = "square", .run = square},
    {.name = "echo", .run = repeat},
    {.workflow = "chain", .name = "chain", .check = a_count, .run = chain},
    {.workflow = "fanout", .name = "fanout", .check = a_count, .run = fanout},
    {.workflow = "echo", .name = "echo", .run = echo},
    {.workflow = "nap", .name = "nap", .check = a_duration, .run = nap},
    {.workflow = "tally", .name = "tally", .decide = tally},
    {.workflow = "tally", .name = "count", .check = an_integer, .decide = count},
    {.workflow = "tally", .name = CHANNEL "in", .check = an_integer_or_null},
    {.workflow = "counter", .name = "counter", .decide = counter, .is_actor = true},
    {.workflow = "counter", .name = "add", .check = an_integer, .run = counter_add, .handler_kind = "update"},
    {.workflow = "counter", .name = "get", .run = counter_get, .handler_kind = "query"},
    {0},
};
