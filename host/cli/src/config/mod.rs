//! The settings: flags over variables over the config file over defaults. docs/configuration.md lists them.

mod file;
mod flags;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt};

use anyhow::{Result, anyhow, bail, ensure};
use reprise_api::{Tls, Token};
use reprise_core::{Duration, Limits, Namespace};
use reprise_engine::sandbox::Grant;
use url::Url;

use self::file::ConfigFile;
pub use self::flags::Flags;
use crate::telemetry::LogFormat;

const DEFAULT_FILE: &str = "reprise.toml";
const DEFAULT_STORE: &str = ".reprise";
const DEFAULT_PORT: u16 = 7420;

pub struct Settings {
    /// A folder, or `s3://bucket/prefix`.
    pub store: String,
    /// The daemon to talk to, in place of the one that serves `store`.
    pub server: Option<Url>,
    pub namespace: Namespace,
    /// The client's token. To `serve` it is an admin's.
    pub token: Option<String>,
    /// Print JSON, not text for people.
    pub json: bool,
    pub listen: SocketAddr,
    pub advertise: Option<Url>,
    pub partitions: Option<u32>,
    pub lease: Duration,
    pub worker_grace: Duration,
    pub instances: u32,
    pub replay_every_turn: bool,
    pub cache: Option<PathBuf>,
    pub limits: Limits,
    pub tokens: Vec<Token>,
    pub tls: Option<Tls>,
    pub log_format: LogFormat,
    pub otlp_endpoint: Option<Url>,
    pub flag_grants: Vec<Grant>,
    file: ConfigFile,
}

impl Settings {
    pub fn load(flags: Flags) -> Result<Self> {
        ensure!(
            flags.store.is_none() || flags.server.is_none(),
            "give --store or --server, not both"
        );
        let default_file = || {
            Path::new(DEFAULT_FILE)
                .exists()
                .then(|| DEFAULT_FILE.into())
        };
        let path = flags
            .config
            .or(variable("REPRISE_CONFIG")?)
            .or_else(default_file);
        let file = path
            .as_deref()
            .map(ConfigFile::read)
            .transpose()?
            .unwrap_or_default();
        let keys = file.keys()?;

        let server_variable = variable::<String>("REPRISE_SERVER")?
            .map(|text| parse_url(&text))
            .transpose();
        let (store, server) = choose_target([
            (flags.store, flags.server),
            (
                variable("REPRISE_STORE")?,
                server_variable.map_err(|error| error.context("REPRISE_SERVER"))?,
            ),
            (keys.store, keys.server),
        ]);
        let engine = reprise_engine::Config::default();
        Ok(Self {
            store,
            server,
            namespace: flags
                .namespace
                .or(variable("REPRISE_NAMESPACE")?)
                .or(keys.namespace)
                .unwrap_or_default(),
            token: token()?,
            json: flags.json,
            listen: keys
                .listen
                .unwrap_or((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()),
            advertise: keys.advertise,
            partitions: keys.partitions.map(u32::from),
            lease: keys.lease.unwrap_or(engine.lease.into()),
            worker_grace: keys.worker_grace.unwrap_or(engine.worker_grace.into()),
            instances: keys.instances.unwrap_or(engine.instances),
            replay_every_turn: engine.replay_every_turn,
            cache: variable("REPRISE_CACHE")?
                .or(keys.cache)
                .or_else(default_cache),
            limits: keys.limits,
            tokens: keys.token,
            tls: keys.tls,
            log_format: keys.log_format,
            otlp_endpoint: keys.otlp_endpoint,
            flag_grants: [flags.allow_http, flags.mount, flags.env, flags.secret].concat(),
            file,
        })
    }

    pub fn is_on_bucket(&self) -> bool {
        self.store.contains("://")
    }

    /// The file's grants, and then the flags', which so have the last word.
    pub fn grants(&self) -> Result<Vec<Grant>> {
        Ok([self.file.grants()?, self.flag_grants.clone()].concat())
    }
}

/// Takes stores and servers from the strongest source down. A store hides the servers of weaker sources.
fn choose_target(sources: [(Option<String>, Option<Url>); 3]) -> (String, Option<Url>) {
    let deciding = sources
        .iter()
        .find(|(store, server)| store.is_some() || server.is_some());
    let server = deciding.and_then(|(_, server)| server.clone());
    (
        sources
            .into_iter()
            .find_map(|(store, _)| store)
            .unwrap_or_else(|| DEFAULT_STORE.into()),
        server,
    )
}

/// Reads an HTTP or HTTPS URL. A bare `HOST:PORT` is HTTP.
pub fn parse_url(text: &str) -> Result<Url> {
    let whole = if text.contains("://") {
        text.to_owned()
    } else {
        format!("http://{text}")
    };
    let url = Url::parse(&whole)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| {
        anyhow!("`{text}` is not an HTTP address; write it like http://127.0.0.1:{DEFAULT_PORT}")
    })
}

/// An empty variable counts as one that is not set.
fn variable<T: FromStr<Err: fmt::Display>>(name: &str) -> Result<Option<T>> {
    match env::var(name) {
        Ok(text) if !text.is_empty() => text
            .parse()
            .map(Some)
            .map_err(|error| anyhow!("{name}: {error}")),
        Err(env::VarError::NotUnicode(_)) => bail!("{name} is not UTF-8; set it again"),
        _ => Ok(None),
    }
}

fn token() -> Result<Option<String>> {
    let Some(text) = variable::<String>("REPRISE_TOKEN")? else {
        return Ok(None);
    };
    let token = text.trim();
    let fits_a_header = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(
        fits_a_header,
        "REPRISE_TOKEN may hold only printable ASCII, with no spaces"
    );
    Ok(Some(token.into()))
}

fn default_cache() -> Option<PathBuf> {
    let in_home = if cfg!(target_os = "macos") {
        "Library/Caches"
    } else {
        ".cache"
    };
    let chosen = env::var_os("XDG_CACHE_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    Some(
        chosen
            .or_else(|| Some(env::home_dir()?.join(in_home)))?
            .join("reprise"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_strongest_source_decides_between_store_and_server() {
        let (store, server) = (
            || Some("data".to_owned()),
            || parse_url("localhost:7420").ok(),
        );
        assert_eq!(
            choose_target([(store(), None), (None, server()), (None, None)]),
            ("data".into(), None)
        );
        assert_eq!(
            choose_target([(None, None), (None, server()), (store(), None)]),
            ("data".into(), server())
        );
        assert_eq!(
            choose_target([(None, None), (None, None), (store(), server())]),
            ("data".into(), server())
        );
        assert_eq!(server().unwrap().as_str(), "http://localhost:7420/");
    }
}
