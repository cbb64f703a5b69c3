//! The flags that every command takes.

use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use reprise_core::Namespace;
use reprise_engine::sandbox::{Grant, HostPattern};
use url::Url;

const GRANTS: &str = "Grants to steps, when this process opens the store";

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Flags {
    /// The store: a folder, s3://bucket/prefix or az://container/prefix [default: .reprise]
    /// [env: REPRISE_STORE]
    #[arg(long, global = true, value_name = "PATH|URL")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub store: Option<String>,
    /// Use this daemon instead of the one that serves the store [env: REPRISE_SERVER]
    #[arg(long, global = true, value_name = "URL", value_parser = super::parse_url)]
    pub server: Option<Url>,
    /// The namespace to work in [default: default] [env: REPRISE_NAMESPACE]
    #[arg(long, global = true, value_name = "NAME")]
    pub namespace: Option<Namespace>,
    /// The config file [default: the project's reprise.toml, if any] [env: REPRISE_CONFIG]
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Print JSON instead of text
    #[arg(long, global = true)]
    pub json: bool,

    /// Allow HTTP requests to this host
    #[arg(long, global = true, help_heading = GRANTS, value_name = "HOST[:PORT]")]
    #[arg(value_parser = Grant::http_flag)]
    pub allow_http: Vec<Grant>,
    /// Send the HTTP requests of steps through this proxy [env: REPRISE_HTTP_PROXY]
    // This is text, because clap quotes a value that it cannot parse, and this may hold a password.
    #[arg(long, global = true, help_heading = GRANTS, value_name = "URL")]
    pub http_proxy: Option<String>,
    /// Reach these hosts without the proxy
    #[arg(long, global = true, help_heading = GRANTS, value_name = "HOST[:PORT],...")]
    #[arg(value_delimiter = ',')]
    pub no_proxy: Vec<HostPattern>,
    /// Allow access to this folder
    #[arg(long, global = true, help_heading = GRANTS, value_name = "DIR[:GUEST_DIR][:ro]")]
    #[arg(value_parser = Grant::mount_flag)]
    pub mount: Vec<Grant>,
    /// Pass this environment variable
    #[arg(long, global = true, help_heading = GRANTS, value_name = "NAME[=VALUE]")]
    #[arg(value_parser = Grant::env_flag)]
    pub env: Vec<Grant>,
    /// Pass this environment variable, and mask its value in logs and failures
    #[arg(long, global = true, help_heading = GRANTS, value_name = "NAME[=VALUE]")]
    #[arg(value_parser = Grant::secret_flag)]
    pub secret: Vec<Grant>,
}
