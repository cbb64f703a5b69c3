//! The settings, which docs/configuration.md lists. A flag overrides an environment variable, which
//! overrides the config file, which overrides the default.

mod file;
mod flags;
mod project_top;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt};

use anyhow::{Result, anyhow, bail, ensure};
use reprise_api::{OidcConfig, Tls, Token};
use reprise_core::{Duration, Limits, Namespace};
use reprise_engine::sandbox::{Grant, HttpProxy};
use url::Url;

use self::file::ConfigFile;
pub use self::flags::Flags;
use crate::build::Project;
use crate::output;
use crate::serve_marker::ServeMarker;
use crate::telemetry::LogFormat;

const DEFAULT_FILE: &str = "reprise.toml";
const DEFAULT_STORE: &str = ".reprise";
const DEFAULT_PORT: u16 = 7420;
/// Its value may hold a password.
pub const HTTP_PROXY_VARIABLE: &str = "REPRISE_HTTP_PROXY";

pub struct Settings {
    /// A folder, `s3://bucket/prefix` or `az://container/prefix`.
    pub store: String,
    /// The daemon to use instead of the one that serves `store`.
    pub server: Option<Url>,
    pub namespace: Namespace,
    /// The token that a client sends. `reprise serve` accepts it as an admin token.
    pub token: Option<String>,
    /// Whether to print JSON instead of text.
    pub json: bool,
    pub listen: SocketAddr,
    pub advertise: Option<Url>,
    pub public_url: Option<Url>,
    pub partitions: Option<u32>,
    pub lease: Duration,
    pub drain_timeout: Duration,
    pub worker_grace: Duration,
    pub instances: u32,
    pub guest_memory_bytes: Option<usize>,
    pub read_cache_bytes: usize,
    pub replay_every_turn: bool,
    pub cache: Option<PathBuf>,
    pub limits: Limits,
    pub tokens: Vec<Token>,
    pub oidc: Vec<OidcConfig>,
    pub tls: Option<Tls>,
    pub log_format: LogFormat,
    pub otlp_endpoint: Option<Url>,
    /// The proxy for the requests of steps in WebAssembly.
    pub http_proxy: Option<HttpProxy>,
    pub flag_grants: Vec<Grant>,
    file: ConfigFile,
}

impl Settings {
    /// In a project's subfolder, this finds the project's config file and store.
    pub fn load(flags: Flags) -> Result<Self> {
        let top = project_top(&flags)?;
        Self::load_in(&top.unwrap_or_default(), flags)
    }

    /// Loads the settings of a command that tests code and needs no store. A config file above the
    /// code's own project does not apply, because its grants are meant for real runs.
    pub fn load_to_test(flags: Flags) -> Result<Self> {
        let project = Project::enclosing(Path::new("."));
        let top = project_top(&flags)?
            .filter(|top| project.is_none_or(|project| top.starts_with(project.folder)));
        Self::load_in(&top.unwrap_or_default(), flags)
    }

    /// Loads the settings of a command that makes a store if there is none. It never looks in the
    /// folders above, so that a trial in a subfolder cannot deploy to the project's store.
    pub fn load_to_create(flags: Flags) -> Result<Self> {
        let top = project_top(&flags)?;
        let settings = Self::load_in(Path::new(""), flags)?;
        if let Some(top) = top
            && settings.store == DEFAULT_STORE
            && settings.server.is_none()
        {
            output::warning(format_args!(
                "this makes a new store in ./{DEFAULT_STORE}, which commands in this folder then \
                 use; for the project's store, remove the new one and run this in {}",
                top.display()
            ));
        }
        Ok(settings)
    }

    /// `top` is the folder that has the default config file and the default store.
    fn load_in(top: &Path, flags: Flags) -> Result<Self> {
        ensure!(
            flags.store.is_none() || flags.server.is_none(),
            "give --store or --server, not both"
        );
        let default_file = top.join(DEFAULT_FILE);
        let file = match flags.config.or(variable("REPRISE_CONFIG")?) {
            Some(path) => ConfigFile::read(&path)?,
            None if default_file.exists() => ConfigFile::read(&default_file)?,
            None => ConfigFile::default(),
        };
        let keys = file.keys()?;

        let Target { store, server } = choose_target([
            Target {
                store: flags.store,
                server: flags.server,
            },
            Target {
                store: variable("REPRISE_STORE")?,
                server: url_variable("REPRISE_SERVER")?,
            },
            Target {
                store: keys.store,
                server: keys.server,
            },
        ]);
        let no_proxy = [keys.no_proxy, flags.no_proxy].concat();
        let http_proxy = flags
            .http_proxy
            .or(variable(HTTP_PROXY_VARIABLE)?)
            .or(keys.http_proxy)
            .map(|url| HttpProxy::new(&url, no_proxy))
            .transpose()?;
        let engine = reprise_engine::Config::default();
        Ok(Self {
            store: store.unwrap_or_else(|| top.join(DEFAULT_STORE).to_string_lossy().into()),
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
            advertise: url_variable("REPRISE_ADVERTISE")?.or(keys.advertise),
            public_url: url_variable("REPRISE_PUBLIC_URL")?.or(keys.public_url),
            partitions: keys.partitions.map(u32::from),
            lease: keys.lease.unwrap_or(engine.lease.into()),
            drain_timeout: variable("REPRISE_DRAIN_TIMEOUT")?
                .or(keys.drain_timeout)
                .unwrap_or(engine.drain_timeout.into()),
            worker_grace: keys.worker_grace.unwrap_or(engine.worker_grace.into()),
            instances: keys.instances.unwrap_or(engine.instances),
            guest_memory_bytes: keys.guest_memory_bytes,
            read_cache_bytes: keys.read_cache_bytes.unwrap_or(engine.read_cache_bytes),
            replay_every_turn: engine.replay_every_turn,
            cache: variable("REPRISE_CACHE")?
                .or(keys.cache)
                .or_else(default_cache),
            limits: keys.limits,
            tokens: keys.token,
            oidc: keys.oidc,
            tls: keys.tls,
            log_format: keys.log_format,
            otlp_endpoint: keys.otlp_endpoint,
            http_proxy,
            flag_grants: [flags.allow_http, flags.mount, flags.env, flags.secret].concat(),
            file,
        })
    }

    /// Takes the tokens, the issuers and the certificate's paths from the file as it is now.
    pub fn reload_access(&mut self) -> Result<()> {
        let keys = self.file.read_again()?.keys()?;
        self.tokens = keys.token;
        self.oidc = keys.oidc;
        self.tls = keys.tls;
        Ok(())
    }

    pub fn is_on_bucket(&self) -> bool {
        self.store.contains("://")
    }

    /// Returns the file's grants and then the flags' grants, so that the flags take precedence.
    pub fn grants(&self) -> Result<Vec<Grant>> {
        Ok([self.file.grants()?, self.flag_grants.clone()].concat())
    }
}

/// Returns the top of the project, if this is a subfolder and nothing else names a store.
fn project_top(flags: &Flags) -> Result<Option<PathBuf>> {
    let names_target = flags.store.is_some()
        || flags.server.is_some()
        || variable::<String>("REPRISE_STORE")?.is_some()
        || variable::<String>("REPRISE_SERVER")?.is_some();
    // A daemon that is starting in this folder is about to make its own store.
    if names_target || ServeMarker::is_held(DEFAULT_STORE) {
        return Ok(None);
    }
    let here = env::current_dir().ok();
    Ok(here.and_then(|here| project_top::above(&here)))
}

/// The store and the server that one source of settings names.
#[derive(Debug, PartialEq)]
struct Target {
    store: Option<String>,
    server: Option<Url>,
}

/// Merges sources that are ordered from the highest precedence to the lowest. A source that names a
/// store hides the servers of later sources.
fn choose_target(sources: [Target; 3]) -> Target {
    let deciding = sources
        .iter()
        .find(|source| source.store.is_some() || source.server.is_some());
    let server = deciding.and_then(|source| source.server.clone());
    let store = sources.into_iter().find_map(|source| source.store);
    Target { store, server }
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

fn url_variable(name: &'static str) -> Result<Option<Url>> {
    let Some(text) = variable::<String>(name)? else {
        return Ok(None);
    };
    Ok(Some(parse_url(&text).map_err(|error| error.context(name))?))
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

/// Returns the cache folder that holds when the config file names none.
pub fn user_cache() -> Option<PathBuf> {
    variable("REPRISE_CACHE").ok()?.or_else(default_cache)
}

fn default_cache() -> Option<PathBuf> {
    let cache_in_home = if cfg!(target_os = "macos") {
        "Library/Caches"
    } else {
        ".cache"
    };
    let caches = match env::var_os("XDG_CACHE_HOME").map(PathBuf::from) {
        Some(path) if path.is_absolute() => path,
        _ => env::home_dir()?.join(cache_in_home),
    };
    Some(caches.join("reprise"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_source_decides_between_store_and_server() {
        let url = parse_url("localhost:7420").unwrap();
        assert_eq!(url.as_str(), "http://localhost:7420/");
        let neither = || Target {
            store: None,
            server: None,
        };
        let store = || Target {
            store: Some("data".into()),
            server: None,
        };
        let server = || Target {
            store: None,
            server: Some(url.clone()),
        };
        let both = || Target {
            server: Some(url.clone()),
            ..store()
        };
        assert_eq!(choose_target([store(), server(), neither()]), store());
        assert_eq!(choose_target([neither(), server(), store()]), both());
        assert_eq!(choose_target([neither(), neither(), both()]), both());
    }
}
