//! Names, ids and digests.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use sha2::{Digest as _, Sha256};
use utoipa::ToSchema;

use crate::{Error, Result};

const MAX_NAME_BYTES: usize = 1024;

fn check_name(text: &str) -> Result<()> {
    let problem = match text {
        "" => "is empty".into(),
        "." | ".." => format!("is `{text}`"),
        _ if text.len() > MAX_NAME_BYTES => format!("has {} bytes", text.len()),
        _ if text.chars().any(char::is_control) => format!("{text:?} has a control character"),
        _ => return Ok(()),
    };
    Err(Error::invalid(format!(
        "the name {problem}; a name or id has 1 to {MAX_NAME_BYTES} bytes, no control characters, \
         and is not `.` or `..`"
    )))
}

pub(crate) fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits
        && text
            .bytes()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

fn check_digest(text: &str) -> Result<()> {
    if !is_hex(text, 64) {
        return Err(Error::invalid(
            "a digest is a SHA-256, as 64 lower-case hex digits",
        ));
    }
    Ok(())
}

fn check_build_id(text: &str) -> Result<()> {
    if !is_hex(text, BuildId::DIGITS) {
        return Err(Error::invalid(format!(
            "a build id has {} lower-case hex digits",
            BuildId::DIGITS
        )));
    }
    Ok(())
}

/// Declares a string type whose every value has passed the function `$check`.
macro_rules! checked_text {
    ($(#[$attribute:meta])* $name:ident, $check:ident) => {
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ToSchema)]
        $(#[$attribute])*
        #[schema(value_type = String)]
        #[serde(transparent)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = Error;
            fn from_str(text: &str) -> Result<Self> {
                $check(text)?;
                Ok(Self(text.into()))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
            }
        }

        impl Deref for $name {
            type Target = str;
            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

checked_text!(
    /// The name of a workflow, state, handler, step, channel, attribute, queue or schedule.
    Name, check_name
);
checked_text!(
    /// A run's id, unique in its namespace.
    RunId, check_name
);
checked_text!(
    /// Isolates ids, workflows, queues and grants.
    #[schema(as = NamespaceName)]
    Namespace, check_name
);
checked_text!(
    /// The SHA-256 of a component, in hex.
    Digest, check_digest
);
checked_text!(
    /// A hash of a project's sources and lock file. It matches a component with the workers for its
    /// native steps.
    BuildId, check_build_id
);

/// Appends `suffix` to `base`. If the result would be too long for a name, `base` is shortened.
fn with_suffix(base: &str, suffix: &str) -> Arc<str> {
    let end = base.floor_char_boundary(MAX_NAME_BYTES - suffix.len());
    format!("{}{suffix}", &base[..end]).into()
}

impl Name {
    /// Makes a name from a literal in the host's source, without checking it.
    pub fn fixed(text: &'static str) -> Self {
        Self(text.into())
    }

    pub(crate) fn numbered(&self, number: u64) -> Self {
        Self(with_suffix(self, &format!("_{number}")))
    }
}

impl RunId {
    /// Returns an id that depends only on `prefix` and `source`.
    pub fn derived(prefix: &Name, source: &str) -> Self {
        let hash = Digest::of(source.as_bytes());
        Self(with_suffix(prefix, &format!("-{}", &hash[..20])))
    }

    /// Returns the id of the run that a schedule starts for a tick.
    pub fn of_tick(schedule: &Name, tick: crate::Time) -> Self {
        let tick = tick.timestamp().to_string();
        format!("{schedule}-{tick}")
            .parse()
            .unwrap_or_else(|_| Self::derived(schedule, &format!("{schedule}{tick}")))
    }
}

/// Names and ids have the same rules.
impl From<Name> for RunId {
    fn from(name: Name) -> Self {
        Self(name.0)
    }
}

impl Default for Namespace {
    fn default() -> Self {
        Self("default".into())
    }
}

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(hex::encode(Sha256::digest(bytes)).into())
    }

    /// Returns the first digits, as they are shown to people.
    pub fn short(&self) -> &str {
        &self[..12]
    }
}

impl BuildId {
    pub const DIGITS: usize = 16;

    pub fn of(sources: &[u8]) -> Self {
        Self(Digest::of(sources)[..Self::DIGITS].into())
    }
}

/// Identifies a run in the whole store.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RunKey {
    pub namespace: Namespace,
    pub id: RunId,
}

impl RunKey {
    /// Returns the key of another run in the same namespace.
    pub fn sibling(&self, id: &RunId) -> Self {
        Self {
            namespace: self.namespace.clone(),
            id: id.clone(),
        }
    }
}

impl fmt::Display for RunKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.id)
    }
}

/// Returns the partition that owns a run, queue, schedule or limit. Existing stores depend on this
/// function, so it must never change.
pub fn partition_of(namespace: &Namespace, name: &str, partitions: u32) -> u32 {
    if partitions <= 1 {
        return 0;
    }
    partition_hash(namespace, name) % partitions
}

pub(crate) fn partition_hash(namespace: &Namespace, name: &str) -> u32 {
    let hash = Sha256::new()
        .chain_update(namespace.as_str())
        .chain_update([0])
        .chain_update(name)
        .finalize();
    u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]])
}
