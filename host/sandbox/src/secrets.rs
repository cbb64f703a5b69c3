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
        // A secret that was read from a file often ends in a newline, which its user strips.
        for value in values
            .into_iter()
            .map(str::trim)
            .filter(|value| !value.is_empty())
        {
            let quoted = Json::of(&value);
            let escaped = &quoted.as_str()[1..quoted.as_str().len() - 1];
            forms.extend([value.as_bytes().to_vec(), escaped.as_bytes().to_vec()]);
        }
        forms.sort_by_key(|form| Reverse(form.len()));
        forms.dedup();
        Self(forms)
    }

    /// Takes bytes off the front of `pending` and masks them. While more may follow, it leaves what could be the
    /// beginning of a secret.
    pub fn drain(&self, pending: &mut Vec<u8>, more_may_follow: bool) -> Vec<u8> {
        if self.0.is_empty() {
            return std::mem::take(pending);
        }
        let mut masked = Vec::with_capacity(pending.len());
        let mut rest = &pending[..];
        while let [first, others @ ..] = rest {
            if more_may_follow
                && self
                    .0
                    .iter()
                    .any(|secret| secret.len() > rest.len() && secret.starts_with(rest))
            {
                break;
            }
            if let Some(after) = self
                .0
                .iter()
                .find_map(|secret| rest.strip_prefix(&secret[..]))
            {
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

    pub fn mask_failure(&self, failure: Failure) -> Failure {
        if self.0.is_empty() {
            return failure;
        }
        Failure {
            kind: self.mask(&failure.kind),
            message: self.mask(&failure.message),
            stack: failure.stack.map(|stack| self.mask(&stack)),
            details: failure.details.map(|details| self.mask_json(details)),
            ..failure
        }
    }

    pub fn mask(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.drain(&mut text.into(), false)).into_owned()
    }

    fn mask_json(&self, json: Json) -> Json {
        // Encoding it anew undoes a guest's own choice of escapes.
        let plain = json
            .decode::<serde_json::Value>()
            .map_or_else(|_| json.to_string(), |value| value.to_string());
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
            let (mut pending, mut shown) = (Vec::new(), Vec::new());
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
