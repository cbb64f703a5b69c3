//! Programs that are WebAssembly components.

mod cache;
mod compile;
mod contract;
mod cpu;
mod denial;
mod host;
mod instance;
mod memory;
mod program;
mod runtime;
mod sampler;
mod secrets;
mod stop;
mod warm;
mod wasi;

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::{Digest, Error, Limits, Result};
use tokio::task::spawn_blocking;

use self::cache::Cache;
use self::program::WasmProgram;
use self::runtime::Runtime;
use crate::{Grant, Loader, Program, yaml};

#[derive(Clone, Debug)]
pub struct WasmConfig {
    /// Where compiled components are kept between processes.
    pub cache_dir: Option<PathBuf>,
    pub limits: Limits,
    pub grants: Vec<Grant>,
    /// The most instances that live at once. A quarter of them are for steps.
    pub instances: u32,
}

/// Loads components, and holds what their instances share.
pub struct Wasm {
    runtime: Arc<Runtime>,
    cache: Option<Arc<Cache>>,
}

impl Wasm {
    pub fn new(config: WasmConfig) -> Result<Self> {
        config.grants.iter().flat_map(|grant| &grant.mount).try_for_each(|mount| mount.check())?;
        // Two providers are linked, so rustls cannot choose. An error means that the process has chosen already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let runtime = Arc::new(Runtime::new(config.limits, config.grants, config.instances)?);
        let cache = config.cache_dir.map(|dir| Arc::new(Cache::new(dir, &runtime.engine)));
        Ok(Self { runtime, cache })
    }
}

#[async_trait]
impl Loader for Wasm {
    async fn cached(&self, digest: &Digest) -> Option<Arc<dyn Program>> {
        let (cache, key) = (self.cache.clone()?, digest.clone());
        let component = spawn_blocking(move || cache.get(&key)).await.ok()??;
        Some(Arc::new(WasmProgram::link(&self.runtime, digest, &component).ok()?))
    }

    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>> {
        if yaml::is_meant(&file) {
            return yaml::load(&file, self.runtime.limits);
        }
        if let Some(program) = self.cached(digest).await {
            return Ok(program);
        }
        let engine = self.runtime.engine.clone();
        let compiled = spawn_blocking(move || compile::compile(&engine, &file)).await;
        let component = compiled.map_err(|error| Error::unavailable(format!("compiling was cut short: {error}")))??;
        let program = WasmProgram::link(&self.runtime, digest, &component)?;
        if let Some(cache) = self.cache.clone() {
            let key = digest.clone();
            if let Ok(Err(error)) = spawn_blocking(move || cache.put(&key, &component)).await {
                tracing::warn!(
                    "cannot cache component {}, so the next start compiles it again: {error:#}",
                    digest.short()
                );
            }
        }
        Ok(Arc::new(program))
    }
}
