//! A folder that steps may use.

use std::path::PathBuf;
use std::str::FromStr;

use reprise_core::{Error, Result};
use serde::{Deserialize, Deserializer};

/// `HOST_DIR[:GUEST_DIR][:ro]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Mount {
    pub host: PathBuf,
    /// An absolute path. A guest's working directory is `/`, so `data` and `/data` mean the same.
    pub guest: String,
    pub read_only: bool,
}

impl Mount {
    pub(crate) fn check(&self) -> Result<()> {
        if let Err(error) = self.host.read_dir() {
            return Err(Error::invalid(format!(
                "cannot mount `{}`: {error}; give a folder that exists",
                self.host.display()
            )));
        }
        Ok(())
    }
}

impl FromStr for Mount {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let read_only = text.ends_with(":ro");
        let folders = text
            .strip_suffix(":ro")
            .or(text.strip_suffix(":rw"))
            .unwrap_or(text);
        let (host, guest) = folders.split_once(':').unwrap_or((folders, folders));
        let parts: Vec<_> = guest
            .split('/')
            .filter(|part| !matches!(*part, "" | "."))
            .collect();
        if host.is_empty() || guest.is_empty() || guest.contains(':') || parts.contains(&"..") {
            return Err(Error::invalid(format!(
                "`{text}` is not a mount; write HOST_DIR[:GUEST_DIR][:ro], like ../in:/in, with \
                 no `..` in GUEST_DIR"
            )));
        }
        Ok(Self {
            host: host.into(),
            guest: format!("/{}", parts.join("/")),
            read_only,
        })
    }
}

impl<'de> Deserialize<'de> for Mount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::from_str::deserialize(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guest_folder_and_the_mode_are_optional() {
        for (text, host, guest, read_only) in [
            ("/srv/in", "/srv/in", "/srv/in", false),
            ("./data/:ro", "./data/", "/data", true),
            ("../x:/in:ro", "../x", "/in", true),
            (".", ".", "/", false),
        ] {
            assert_eq!(
                text.parse(),
                Ok(Mount {
                    host: host.into(),
                    guest: guest.into(),
                    read_only
                })
            );
        }
        for text in ["", ":/in", "a:", "../x", "a:/b:readonly"] {
            assert!(text.parse::<Mount>().is_err(), "{text}");
        }
    }
}
