#define _GNU_SOURCE // for vasprintf
#include "json.h"

#include <ctype.h>
#include <errno.h>
#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <uchar.h>

text view(const char *string) { return (text){(uint8_t *)string, strlen(string)}; }

bool equals(text value, const char *string) {
    return value.len == strlen(string) && memcmp(value.ptr, string, value.len) == 0;
}

text format(const char *pattern, ...) {
    va_list arguments;
    va_start(arguments, pattern);
    char *formatted;
    int length = vasprintf(&formatted, pattern, arguments);
    va_end(arguments);
    if (length < 0)
        abort();
    return (text){(uint8_t *)formatted, length};
}

static text trim(text json) {
    while (json.len > 0 && isspace(json.ptr[0]))
        json.ptr++, json.len--;
    while (json.len > 0 && isspace(json.ptr[json.len - 1]))
        json.len--;
    return json;
}

bool json_is_null(text json) { return equals(trim(json), "null"); }

bool json_integer(text json, int64_t *value) {
    char *digits = (char *)format("%.*s", TEXT(trim(json))).ptr, *end;
    errno = 0;
    *value = strtoll(digits, &end, 10);
    bool is_integer = errno == 0 && *end == '\0';
    free(digits);
    return is_integer;
}

bool json_number(text json, double *value) {
    char *digits = (char *)format("%.*s", TEXT(trim(json))).ptr, *end;
    *value = strtod(digits, &end);
    bool is_number = *end == '\0';
    free(digits);
    return is_number;
}

// Takes a key or a value from the front of an object's text, and the `:`, `,` or `}` that ends it.
static text take_part(text *rest) {
    size_t end = 0;
    for (int depth = 0, in_string = false; end < rest->len; end++) {
        uint8_t next = rest->ptr[end];
        if (next == '\\')
            end++;
        else if (next == '"')
            in_string = !in_string;
        else if (!in_string && depth == 0 && strchr(":,}", next))
            break;
        else if (!in_string)
            depth += (next == '{' || next == '[') - (next == '}' || next == ']');
    }
    text part = trim((text){rest->ptr, end});
    size_t taken = end < rest->len ? end + 1 : rest->len;
    *rest = (text){rest->ptr + taken, rest->len - taken};
    return part;
}

bool json_member(text object, const char *key, text *value) {
    object = trim(object);
    if (object.ptr[0] != '{')
        return false;
    for (text rest = {object.ptr + 1, object.len - 1}; rest.len > 0;) {
        char *name = json_unquote(take_part(&rest));
        bool is_wanted = name && strcmp(name, key) == 0;
        free(name);
        text member = take_part(&rest);
        if (is_wanted) {
            *value = member;
            return true;
        }
    }
    return false;
}

char *json_unquote(text json) {
    json = trim(json);
    if (json.len == 0 || json.ptr[0] != '"')
        return NULL;
    static const char escapes[] = "bfnrt", controls[] = "\b\f\n\r\t";
    char *plain = calloc(json.len, 1), *out = plain;
    setlocale(LC_CTYPE, "C.UTF-8"); // for c16rtomb
    mbstate_t surrogate = {0};
    for (const char *in = (const char *)json.ptr + 1; *in != '"'; in++) {
        if (*in != '\\') {
            *out++ = *in;
        } else if (*++in == 'u') {
            char unit[5] = {in[1], in[2], in[3], in[4]};
            size_t written = c16rtomb(out, strtoul(unit, NULL, 16), &surrogate);
            out += written == (size_t)-1 ? 0 : written;
            in += 4;
        } else {
            const char *escape = strchr(escapes, *in);
            *out++ = escape ? controls[escape - escapes] : *in;
        }
    }
    return plain;
}

text json_quote(text plain) {
    char *quoted;
    size_t length;
    FILE *out = open_memstream(&quoted, &length);
    fputc('"', out);
    for (size_t i = 0; i < plain.len; i++) {
        uint8_t next = plain.ptr[i];
        fprintf(out, next < ' ' || next == '"' || next == '\\' ? "\\u%04x" : "%c", next);
    }
    fputc('"', out);
    fclose(out);
    return (text){(uint8_t *)quoted, length};
}
