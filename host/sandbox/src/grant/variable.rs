//! An environment variable for steps.

use std::fmt;
use std::str::FromStr;

use reprise_core::{Error, Result};
use serde::{Deserialize, Deserializer};

/// `NAME=VALUE`, or `NAME` to take the value from the host's environment.
#[derive(Clone, PartialEq)]
pub struct Variable {
    pub name: String,
    pub value: String,
}

impl FromStr for Variable {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let (name, given) = match text.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (text, None),
        };
        if name.is_empty() || text.contains('\0') {
            return Err(Error::invalid("write a variable as NAME or NAME=VALUE"));
        }
        let value = match given {
            Some(value) => value.into(),
            None => std::env::var(name).map_err(|error| {
                Error::invalid(format!(
                    "`{name}`: {error}; set it in the host's environment, or write {name}=VALUE"
                ))
            })?,
        };
        Ok(Self {
            name: name.into(),
            value,
        })
    }
}

impl<'de> Deserialize<'de> for Variable {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::from_str::deserialize(deserializer)
    }
}

/// Leaves out the value, which may be a secret.
impl fmt::Debug for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}=…", self.name)
    }
}
