// Just enough JSON for these examples. The host passes only valid JSON, so nothing here validates it.
#pragma once

#include "workflow.h"

// UTF-8 with a length, and no NUL at its end.
typedef workflow_string_t text;

// For printf's "%.*s".
#define TEXT(value) (int)(value).len, (const char *)(value).ptr

// Refers to the string, which must outlive the result.
text view(const char *string);
bool equals(text value, const char *string);
// The caller owns the result.
__attribute__((format(printf, 1, 2))) text format(const char *pattern, ...);

bool json_is_null(text json);
bool json_integer(text json, int64_t *value);
bool json_number(text json, double *value);
// Finds a member of an object. The value refers to the object's text.
bool json_member(text object, const char *key, text *value);
// Gives NULL if the value is not a string. The caller owns the result.
char *json_unquote(text json);
// The caller owns the result.
text json_quote(text plain);
