//! Callback URLs, through which a sender with no token reaches one channel or ask of one run.

use std::fmt;
use std::str::FromStr;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::names::{is_hex, partition_hash};
use crate::options::{is_default, options};
use crate::{Digest, Duration, Error, Json, Name, Result, RunKey, Time};

/// What comes between a daemon's public URL and a token.
pub const PATH: &str = "/v1/callbacks/";
/// Completes the words "too old for".
pub(crate) const FEATURE: &str = "callback URLs";

const HASH_DIGITS: usize = 8;
const RANDOM_DIGITS: usize = 32;
const CHECK_DIGITS: usize = 16;

/// The secret part of a callback URL. In hex, it has the hash that finds the run's partition, 128
/// random bits, and check digits.
///
/// Only the random bits give access. The check digits let a daemon tell junk from the tokens of its
/// own store without a read. They no longer match after an import, and the token still works.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(transparent)]
pub struct CallbackToken(String);

impl CallbackToken {
    pub fn new(run: &RunKey, random: u128, store_secret: &str) -> Self {
        let hash = partition_hash(&run.namespace, &run.id);
        let front = format!("{hash:0HASH_DIGITS$x}{random:0RANDOM_DIGITS$x}");
        let check = check_digits(&front, store_secret);
        Self(front + &check)
    }

    pub fn is_from_store(&self, store_secret: &str) -> bool {
        let (front, check) = self.0.split_at(HASH_DIGITS + RANDOM_DIGITS);
        check == check_digits(front, store_secret)
    }

    pub fn partition(&self, partitions: u32) -> u32 {
        let hash = u32::from_str_radix(&self.0[..HASH_DIGITS], 16).unwrap_or_default();
        hash % partitions.max(1)
    }

    /// Identifies the token in keys and messages, where the token itself must not appear.
    pub fn digest(&self) -> Digest {
        Digest::of(self.0.as_bytes())
    }
}

fn check_digits(front: &str, store_secret: &str) -> String {
    let digest = Digest::of(format!("callback {store_secret} {front}").as_bytes());
    digest[..CHECK_DIGITS].into()
}

impl FromStr for CallbackToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if !is_hex(text, HASH_DIGITS + RANDOM_DIGITS + CHECK_DIGITS) {
            return Err(no_such_callback());
        }
        Ok(Self(text.into()))
    }
}

impl<'de> Deserialize<'de> for CallbackToken {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        text.parse().map_err(D::Error::custom)
    }
}

impl fmt::Debug for CallbackToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a callback token")
    }
}

/// The one refusal for every URL that does not work, so that a sender learns nothing about runs.
pub fn no_such_callback() -> Error {
    Error::not_found("this URL is unknown, has expired or has been used; ask for a new one")
}

options!(CallbackOptions {
    expires_in: Option<Duration>,
    expires_at: Option<Time>,
    once: bool,
    ask: bool,
});

/// A callback URL, as the turn that made it records it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Callback {
    /// A channel, or the action of an ask.
    pub name: Name,
    /// The public URL at that time, so that a replay sees the same URL.
    pub base: String,
    pub token: CallbackToken,
    #[serde(default, skip_serializing_if = "is_default")]
    pub expires_at: Option<Time>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub once: bool,
    /// The URL never delivers to the channel, even before its ask has begun.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ask: bool,
}

impl Callback {
    pub fn url(&self) -> String {
        format!("{}{PATH}{}", self.base, self.token.0)
    }

    pub fn has_expired(&self, now: Time) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }
}

/// What a request to a live URL would reach.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum CallbackTarget {
    Channel,
    /// An ask that has not begun.
    FutureAsk,
    Ask(Question),
}

/// The parts of an open ask that the holder of its URL may see.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    pub action: Name,
    pub message: Option<String>,
    pub form: Option<Json>,
    pub data: Option<Json>,
    pub has_assignees: bool,
}

/// A live callback URL.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CallbackView {
    /// The channel, or the ask's action.
    pub name: Name,
    /// It is null for the role `read`.
    pub url: Option<String>,
    pub expires_at: Option<Time>,
    /// The URL takes one request.
    pub once: bool,
    /// The URL answers an ask.
    pub ask: bool,
}

impl CallbackView {
    pub fn token(&self) -> Result<CallbackToken> {
        let url = self.url.as_deref().unwrap_or_default();
        url.rsplit('/').next().unwrap_or_default().parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::partition_of;

    #[test]
    fn a_token_finds_its_partition_and_knows_its_store() {
        let run = RunKey {
            namespace: Default::default(),
            id: "order-7".parse().unwrap(),
        };
        let token = CallbackToken::new(&run, 1, "secret");
        assert_eq!(token.0.parse(), Ok(token.clone()));
        for partitions in [1, 3, 16, 1000] {
            let expected = partition_of(&run.namespace, &run.id, partitions);
            assert_eq!(token.partition(partitions), expected);
        }
        assert!(token.is_from_store("secret"));
        assert!(!token.is_from_store("another"));
        let altered: CallbackToken = token.0.replacen("000", "001", 1).parse().unwrap();
        assert!(!altered.is_from_store("secret"));
    }
}
