//! Programs that are WebAssembly components.

mod budget;
mod cache;
mod call_error;
mod clock;
mod compile;
mod console;
mod contract;
mod cpu;
mod denial;
mod function_cache;
mod host;
mod http_client;
mod instance;
mod memory;
mod new_imports;
mod outbound;
mod program;
mod random;
mod runtime;
mod sampler;
mod shape;
mod warm_pool;
mod wasi;

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use reprise_core::{Digest, Error, Limits, Result};
use tokio::task::spawn_blocking;
use wasmtime::component::Component;

pub(crate) use self::budget::Account;
use self::budget::MemoryBudget;
use self::cache::Cache;
use self::http_client::HttpClient;
pub use self::http_client::HttpProxy;
use self::program::WasmProgram;
use self::runtime::Runtime;
use crate::{Grant, Loader, Program, build_section, yaml};

const LARGE_COMPONENT_BYTES: usize = 2 << 20;

#[derive(Clone, Debug)]
pub struct WasmConfig {
    /// The folder in which compiled components are kept between processes.
    pub cache_dir: Option<PathBuf>,
    pub limits: Limits,
    pub grants: Vec<Grant>,
    pub http_proxy: Option<HttpProxy>,
    /// The maximum number of live instances. A quarter of them are for steps.
    pub instances: u32,
    /// The memory of all instances together. The default is half of the machine's.
    pub guest_memory_bytes: Option<usize>,
}

/// Loads components, and holds what their instances share.
pub struct Wasm {
    runtime: Arc<Runtime>,
    cache: Option<Arc<Cache>>,
}

impl Wasm {
    pub fn new(config: WasmConfig) -> Result<Self> {
        for grant in &config.grants {
            for mount in &grant.mount {
                mount.check()?;
            }
        }
        let budget = MemoryBudget::new(config.guest_memory_bytes, config.limits.memory_bytes)?;
        let runtime = Arc::new(Runtime::new(
            config.limits,
            config.grants,
            HttpClient::new(config.http_proxy),
            config.instances,
            budget,
        )?);
        let cache = config
            .cache_dir
            .map(|dir| Arc::new(Cache::new(dir, &runtime.engine)));
        Ok(Self { runtime, cache })
    }
}

#[async_trait]
impl Loader for Wasm {
    async fn cached(&self, digest: &Digest) -> Option<Arc<dyn Program>> {
        let cache = self.cache.clone()?;
        let key = digest.clone();
        let component = spawn_blocking(move || cache.get(&key)).await.ok()??;
        let program = WasmProgram::link(&self.runtime, digest, &component).ok()?;
        Some(Arc::new(program))
    }

    async fn load(&self, digest: &Digest, file: Bytes) -> Result<Arc<dyn Program>> {
        if yaml::looks_like_workflow(&file) {
            return yaml::load(&file, self.runtime.limits);
        }
        let runtime = self.runtime.clone();
        let cache = self.cache.clone();
        let digest = digest.clone();
        let loaded =
            spawn_blocking(move || load_blocking(&runtime, cache.as_deref(), &digest, &file)).await;
        let program = loaded
            .map_err(|error| Error::unavailable(format!("compiling was interrupted: {error}")))??;
        Ok(Arc::new(program))
    }
}

fn load_blocking(
    runtime: &Arc<Runtime>,
    cache: Option<&Cache>,
    digest: &Digest,
    file: &[u8],
) -> Result<WasmProgram> {
    let Some(cache) = cache else {
        let component = compile::compile(&runtime.engine, file)?;
        return WasmProgram::link(runtime, digest, &component);
    };
    // Builds that differ only in their native steps share their machine code.
    let key = match build_section::split(file) {
        Some((code, _)) => Digest::of(code),
        None => digest.clone(),
    };
    if let Some(component) = cache.get(&key) {
        return WasmProgram::link(runtime, digest, &component);
    }
    let component = compile_changed_functions(runtime, cache, file)?;
    let program = WasmProgram::link(runtime, digest, &component)?;
    if let Err(error) = cache.put(&key, &component) {
        tracing::warn!(
            "cannot cache component {}, so the next start compiles it again: {error:#}",
            digest.short()
        );
    }
    Ok(program)
}

fn compile_changed_functions(runtime: &Runtime, cache: &Cache, file: &[u8]) -> Result<Component> {
    // A small component compiles quickly, so it should not wait for a large one to release the
    // cache.
    if file.len() < LARGE_COMPONENT_BYTES {
        return compile::compile(&runtime.engine, file);
    }
    let imports_digest = function_cache::imports_digest(file);
    let previous = cache.get_functions(&imports_digest).unwrap_or_default();
    let session = runtime.functions.open(previous);
    let component = compile::compile(&runtime.engine, file)?;
    if let Some(packed) = session.pack()
        && let Err(error) = cache.put_functions(&imports_digest, &packed)
    {
        tracing::debug!("cannot cache a component's functions: {error:#}");
    }
    Ok(component)
}
