//! The TOML config file.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use reprise_api::{OidcConfig, Tls, Token};
use reprise_core::{Duration, Limits, Namespace};
use reprise_engine::sandbox::{Grant, HostPattern};
use serde::de::{DeserializeOwned, Error as _, IgnoredAny};
use serde::{Deserialize, Deserializer};
use url::Url;

use crate::input;
use crate::telemetry::LogFormat;

/// The default is an empty file.
#[derive(Default)]
pub struct ConfigFile {
    path: PathBuf,
    text: String,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Keys {
    pub store: Option<String>,
    #[serde(deserialize_with = "url")]
    pub server: Option<Url>,
    pub namespace: Option<Namespace>,
    pub listen: Option<SocketAddr>,
    #[serde(deserialize_with = "url")]
    pub advertise: Option<Url>,
    #[serde(deserialize_with = "url")]
    pub public_url: Option<Url>,
    pub partitions: Option<NonZeroU32>,
    pub lease: Option<Duration>,
    pub drain_timeout: Option<Duration>,
    pub worker_grace: Option<Duration>,
    pub instances: Option<u32>,
    pub guest_memory_bytes: Option<usize>,
    pub read_cache_bytes: Option<usize>,
    pub cache: Option<PathBuf>,
    pub log_format: LogFormat,
    #[serde(deserialize_with = "url")]
    pub otlp_endpoint: Option<Url>,
    pub http_proxy: Option<String>,
    pub no_proxy: Vec<HostPattern>,
    pub limits: Limits,
    pub tls: Option<Tls>,
    pub token: Vec<Token>,
    pub oidc: Vec<OidcConfig>,
    /// See [`ConfigFile::grants`].
    #[serde(rename = "grant")]
    _grants: IgnoredAny,
}

fn url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Url>, D::Error> {
    super::parse_url(&String::deserialize(deserializer)?)
        .map(Some)
        .map_err(D::Error::custom)
}

impl ConfigFile {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            path: path.into(),
            text: input::read_text(path)?,
        })
    }

    pub fn read_again(&self) -> Result<Self> {
        if self.path.as_os_str().is_empty() {
            return Ok(Self::default());
        }
        // A pipe would now be empty, or block.
        ensure!(
            self.path.is_file(),
            "{} is not a file that can be read again",
            input::source(&self.path)
        );
        Self::read(&self.path)
    }

    pub fn keys(&self) -> Result<Keys> {
        let mut keys: Keys = self.parse()?;
        if let Some(folder) = &mut keys.store
            && !folder.contains("://")
        {
            *folder = self.resolve(Path::new(folder)).to_string_lossy().into();
        }
        if let Some(tls) = &mut keys.tls {
            tls.certificate = self.resolve(&tls.certificate);
            tls.key = self.resolve(&tls.key);
        }
        if let Some(cache) = &mut keys.cache {
            *cache = self.resolve(cache);
        }
        Ok(keys)
    }

    /// Grants are read separately from the other keys. Parsing a grant reads its secrets from the
    /// environment, and a client does not have those variables.
    pub fn grants(&self) -> Result<Vec<Grant>> {
        #[derive(Deserialize)]
        struct Grants {
            #[serde(default)]
            grant: Vec<Grant>,
        }
        let mut grants = self.parse::<Grants>()?.grant;
        for grant in &mut grants {
            for mount in &mut grant.mount {
                mount.host = self.resolve(&mount.host);
            }
        }
        Ok(grants)
    }

    /// A path in the file is relative to the file, so that it means the same from any directory.
    fn resolve(&self, path: &Path) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        input::parse_toml(&self.path, &self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(text: &str) -> ConfigFile {
        ConfigFile {
            path: "etc/reprise.toml".into(),
            text: text.into(),
        }
    }

    #[test]
    fn paths_are_relative_to_the_file() {
        let folder = file("store = 'data'\n[[grant]]\nmount = ['in:/in']");
        assert_eq!(folder.keys().unwrap().store.unwrap(), "etc/data");
        assert_eq!(
            folder.grants().unwrap()[0].mount[0].host,
            Path::new("etc/in")
        );
        assert_eq!(
            file("store = 's3://b/p'").keys().unwrap().store.unwrap(),
            "s3://b/p"
        );
    }

    #[test]
    fn a_misspelled_key_reports_its_position_and_the_nearest_key() {
        let message = file("[limits]\n  turn_cup = '1s'")
            .keys()
            .err()
            .unwrap()
            .to_string();
        assert_eq!(
            message,
            "`etc/reprise.toml` at line 2 column 3: unknown option `turn_cup`; \
             did you mean `turn_cpu`?"
        );
    }

    #[test]
    fn only_a_host_needs_the_secrets() {
        let file = file("[[grant]]\nsecret = ['A_VARIABLE_THAT_IS_NOT_SET']");
        assert!(file.keys().is_ok());
        assert!(
            file.grants()
                .unwrap_err()
                .to_string()
                .contains("A_VARIABLE_THAT_IS_NOT_SET")
        );
    }
}
