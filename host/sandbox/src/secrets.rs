//! Masks granted secrets in what a step prints and in its failures.

use std::cmp::Reverse;

use reprise_core::{Failure, Json};

const MASK: &[u8] = b"[secret]";

/// The texts to mask, longest first.
#[derive(Clone, Default)]
pub struct Secrets(Vec<Vec<u8>>);

impl Secrets {
    pub fn new<'a>(values: impl IntoIterator<Item = &'a str>) -> Self {
        let mut forms = Vec::new();
        // A secret that was read from a file often ends in a newline, which the step strips.
        for value in values {
            let value = value.trim();
            if value.is_empty() {
                continue;
            }
            let quoted = Json::of(&value);
            let escaped = &quoted.as_str()[1..quoted.as_str().len() - 1];
            forms.extend([value.as_bytes().to_vec(), escaped.as_bytes().to_vec()]);
        }
        forms.sort_by_key(|form| Reverse(form.len()));
        forms.dedup();
        Self(forms)
    }

    /// Removes bytes from the front of `pending`, and returns them with the secrets masked. If more
    /// bytes may follow, a tail that could be the start of a secret stays in `pending`.
    pub fn drain(&self, pending: &mut Vec<u8>, more_may_follow: bool) -> Vec<u8> {
        if self.0.is_empty() {
            return std::mem::take(pending);
        }
        let mut masked = Vec::with_capacity(pending.len());
        let mut rest = &pending[..];
        while let [first, others @ ..] = rest {
            if more_may_follow && self.is_incomplete_secret(rest) {
                break;
            }
            if let Some(after) = self.strip_secret(rest) {
                masked.extend_from_slice(MASK);
                rest = after;
            } else {
                masked.push(*first);
                rest = others;
            }
        }
        *pending = rest.to_vec();
        masked
    }

    fn is_incomplete_secret(&self, bytes: &[u8]) -> bool {
        self.0
            .iter()
            .any(|secret| secret.len() > bytes.len() && secret.starts_with(bytes))
    }

    /// If `bytes` begins with a secret, returns the bytes after that secret.
    fn strip_secret<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        self.0
            .iter()
            .find_map(|secret| bytes.strip_prefix(&secret[..]))
    }

    pub fn mask_failure(&self, failure: Failure) -> Failure {
        if self.0.is_empty() {
            return failure;
        }
        Failure {
            kind: self.mask(&failure.kind),
            message: self.mask(&failure.message),
            stack: failure.stack.map(|stack| self.mask(&stack)),
            retry_after: failure
                .retry_after
                .map(|delay| self.mask_json(*delay).into()),
            details: failure.details.map(|details| self.mask_json(details)),
            ..failure
        }
    }

    pub fn mask(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.drain(&mut text.into(), false)).into_owned()
    }

    fn mask_json(&self, json: Json) -> Json {
        // The guest may have escaped a secret in its own way. Encoding the value again undoes that.
        let plain = match json.decode::<serde_json::Value>() {
            Ok(value) => value.to_string(),
            Err(_) => json.to_string(),
        };
        let masked = self.mask(&plain);
        if masked == plain {
            json
        } else {
            Json::parse(&masked).unwrap_or_else(|_| Json::of(&masked))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_however_it_is_split() {
        let secrets = Secrets::new(["key", "key-2", ""]);
        let text = b"kkey key-2 key- ke";
        for size in 1..=text.len() {
            let mut pending = Vec::new();
            let mut shown = Vec::new();
            for chunk in text.chunks(size) {
                pending.extend_from_slice(chunk);
                shown.extend(secrets.drain(&mut pending, true));
            }
            shown.extend(secrets.drain(&mut pending, false));
            assert_eq!(
                String::from_utf8(shown).unwrap(),
                "k[secret] [secret] [secret]- ke"
            );
        }
    }

    #[test]
    fn details_stay_json() {
        let secrets = Secrets::new(["pä\"ss", "4242"]);
        let masked = |text| secrets.mask_json(Json::parse(text).unwrap()).to_string();
        assert_eq!(masked(r#"{"a": "p\u00e4\"ss"}"#), r#"{"a":"[secret]"}"#);
        assert_eq!(masked("[4242]"), r#""[[secret]]""#);
        assert_eq!(masked("[1.50]"), "[1.50]");
    }
}
