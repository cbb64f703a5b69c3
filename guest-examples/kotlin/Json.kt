// As much of JSON as these examples need. The host passes only valid JSON.
import reprise.Json

fun jsonArray(items: List<Json>): Json = items.joinToString(",", "[", "]")

fun jsonObject(members: Map<String, Json>): Json =
    members.entries.joinToString(",", "{", "}") { "${quote(it.key)}:${it.value}" }

fun jsonObject(vararg members: Pair<String, Json>): Json = jsonObject(members.toMap())

fun quote(text: String): Json = buildString {
    append('"')
    for (char in text) {
        if (char < ' ' || char == '"' || char == '\\') {
            append("\\u" + char.code.toString(16).padStart(4, '0'))
        } else {
            append(char)
        }
    }
    append('"')
}

private val escapes = mapOf('b' to '\b', 'f' to '\u000c', 'n' to '\n', 'r' to '\r', 't' to '\t')

/** Returns null if the value is not a string. */
fun unquote(json: Json): String? {
    if (!json.startsWith('"')) {
        return null
    }
    val text = StringBuilder()
    var index = 1
    while (json[index] != '"') {
        if (json[index] != '\\') {
            text.append(json[index])
            index += 1
        } else if (json[index + 1] == 'u') {
            text.append(json.substring(index + 2, index + 6).toInt(16).toChar())
            index += 6
        } else {
            text.append(escapes[json[index + 1]] ?: json[index + 1])
            index += 2
        }
    }
    return text.toString()
}

/** Returns an object's members, whose values stay text. Any other value has none. */
fun members(json: Json): Map<String, Json> {
    val members = mutableMapOf<String, Json>()
    if (!json.startsWith('{')) {
        return members
    }
    var start = 1
    while (start < json.length) {
        val colon = endOfValue(json, start)
        val key = unquote(json.substring(start, colon).trim()) ?: break
        val end = endOfValue(json, colon + 1)
        members[key] = json.substring(colon + 1, end).trim()
        start = end + 1
    }
    return members
}

/** Returns the index of the punctuation after the value that begins at `start`. */
private fun endOfValue(json: Json, start: Int): Int {
    var depth = 0
    var inString = false
    var index = start
    while (inString || depth > 0 || json[index] !in ":,}") {
        val char = json[index]
        when {
            char == '\\' -> index += 1
            char == '"' -> inString = !inString
            !inString && char in "[{" -> depth += 1
            !inString && char in "]}" -> depth -= 1
        }
        index += 1
    }
    return index
}
