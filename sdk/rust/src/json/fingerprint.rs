//! A hash by which two values are compared without a copy of either.

/// How a value is written.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Null,
    /// `Some` of a value that is written as null.
    HiddenNull,
    /// Text, a number or a boolean, which can also be an object's key.
    Scalar,
    Compound,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fingerprint {
    pub hash: u64,
    pub form: Form,
}

impl Fingerprint {
    pub fn new(form: Form, type_name: &str, content: impl AsRef<[u8]>) -> Self {
        let hash = absorb(absorb(0, type_name.as_bytes()), content.as_ref());
        Self { hash, form }
    }

    pub fn of_text(text: &str) -> Self {
        Self::new(Form::Scalar, "str", text)
    }

    pub fn wrapped_in(self, type_name: &str) -> Self {
        let hash = absorb(self.hash, type_name.as_bytes());
        Self { hash, ..self }
    }

    /// The fingerprint of this value as a member, whose name has this hash.
    pub fn named(self, name: u64) -> Self {
        let hash = mix(mix(self.hash) ^ name);
        Self { hash, ..self }
    }

    /// The order of the parts does not count, because that of a `HashMap` or `HashSet` changes.
    pub fn add(&mut self, part: Self) {
        self.hash = self.hash.wrapping_add(part.hash);
    }
}

fn absorb(hash: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let start = mix(hash ^ bytes.len() as u64);
    let words = words.iter().chain([&last]);
    words.fold(start, |hash, word| mix(hash ^ u64::from_le_bytes(*word)))
}

/// Spreads each bit over the whole word, and maps no two words to the same one.
fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (word ^ (word >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}
