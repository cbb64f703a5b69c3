//! Rewrites valid JSON in a form that is the same for equal values.

use std::ops::Range;

pub(super) fn text(json: &str) -> String {
    let mut writer = Writer {
        rest: json,
        output: String::with_capacity(json.len()),
    };
    writer.value();
    writer.output
}

struct Writer<'a> {
    /// The input that has not been read yet.
    rest: &'a str,
    output: String,
}

/// Where one member of an object is in the output.
struct Member {
    key: Range<usize>,
    end: usize,
}

impl<'a> Writer<'a> {
    fn value(&mut self) {
        match self.peek() {
            Some(b'{') => self.object(),
            Some(b'[') => self.array(),
            Some(b'"') => self.string(),
            Some(_) | None => self.literal(),
        }
    }

    /// Skips white space and separators, and returns the first byte of the next token.
    fn peek(&mut self) -> Option<u8> {
        self.rest = self
            .rest
            .trim_start_matches([' ', '\t', '\n', '\r', ',', ':']);
        self.rest.bytes().next()
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at_checked(bytes).unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    fn array(&mut self) {
        self.take(1);
        self.output.push('[');
        while self.peek().is_some_and(|byte| byte != b']') {
            self.value();
            self.output.push(',');
        }
        self.take(1);
        self.output.push(']');
    }

    fn object(&mut self) {
        self.take(1);
        self.output.push('{');
        let start = self.output.len();
        let mut members = Vec::new();
        while self.peek().is_some_and(|byte| byte != b'}') {
            let key_start = self.output.len();
            self.string();
            let key = key_start..self.output.len();
            self.value();
            self.output.push(',');
            let end = self.output.len();
            members.push(Member { key, end });
        }
        self.take(1);

        let key_of = |member: &Member| &self.output[member.key.clone()];
        if !members.is_sorted_by_key(key_of) {
            // The sort is stable, because the order of repeated keys decides which one counts.
            members.sort_by_key(key_of);
            let sorted: String = members
                .iter()
                .map(|member| &self.output[member.key.start..member.end])
                .collect();
            self.output.replace_range(start.., &sorted);
        }
        self.output.push('}');
    }

    fn string(&mut self) {
        let bytes = self.rest.as_bytes();
        let mut end = 1;
        while let Some(&byte) = bytes.get(end)
            && byte != b'"'
        {
            end += if byte == b'\\' { 2 } else { 1 };
        }
        let text = self.take(end + 1);
        // Half of a surrogate pair does not decode, so such a string keeps its escapes.
        if text.contains('\\')
            && let Ok(decoded) = serde_json::from_str::<String>(text)
            && let Ok(encoded) = serde_json::to_string(&decoded)
        {
            self.output.push_str(&encoded);
        } else {
            self.output.push_str(text);
        }
    }

    /// Writes a number, `true`, `false` or `null`.
    fn literal(&mut self) {
        let length = self.rest.find([' ', '\t', '\n', '\r', ',', ']', '}']);
        let text = self.take(length.unwrap_or(self.rest.len()).max(1));
        match exact_number(text) {
            Some(number) => self.output.push_str(&number),
            None => self.output.push_str(text),
        }
    }
}

/// Writes a number as its significant digits and an exponent, so that 100, 100.0 and 1e2 are equal.
/// It works on the text, because a float would lose the last digits of a large amount.
fn exact_number(text: &str) -> Option<String> {
    let (sign, unsigned) = match text.strip_prefix('-') {
        Some(unsigned) => ("-", unsigned),
        None => ("", text),
    };
    if !unsigned.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    let significant = digits.trim_matches('0');
    if significant.is_empty() {
        return Some("0".into());
    }
    let trailing_zeros = digits.len() - digits.trim_end_matches('0').len();
    let exponent = i128::from(exponent.parse::<i64>().ok()?);
    match exponent + trailing_zeros as i128 - fraction.len() as i128 {
        0 => Some(format!("{sign}{significant}")),
        exponent => Some(format!("{sign}{significant}e{exponent}")),
    }
}
