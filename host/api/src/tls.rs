//! Loads the daemon's TLS certificate.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use axum_server::tls_rustls::RustlsConfig;
use reprise_core::{Error, Result};

/// The paths of two PEM files.
#[derive(Clone, Debug, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Tls {
    pub(crate) async fn server_config(&self) -> Result<RustlsConfig> {
        // If a dependency links a second provider, rustls does not choose one by itself.
        rustls::crypto::aws_lc_rs::default_provider()
            .install_default()
            .ok();
        let config = RustlsConfig::from_pem_file(&self.certificate, &self.key)
            .await
            .map_err(|error| self.unusable(error))?;
        // By default it offers HTTP/2, which most clients prefer and this server does not support.
        let mut config = Arc::unwrap_or_clone(config.get_inner());
        config.alpn_protocols = vec![b"http/1.1".into()];
        Ok(RustlsConfig::from_config(Arc::new(config)))
    }

    pub(crate) fn certificates(&self) -> Result<Vec<reqwest::Certificate>> {
        let pem = std::fs::read(&self.certificate).map_err(|error| self.unusable(error))?;
        reqwest::Certificate::from_pem_bundle(&pem).map_err(|error| self.unusable(error))
    }

    fn unusable(&self, error: impl Display) -> Error {
        Error::invalid(format!(
            "cannot use {} and {} for TLS: {error}; both must be PEM files",
            self.certificate.display(),
            self.key.display()
        ))
    }
}
