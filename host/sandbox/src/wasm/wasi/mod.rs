//! WASI 0.2 and wasi:http.
//!
//! All of their functions are linked, because language runtimes import functions that they never
//! call. The modules here then replace each function that could break determinism or reach outside
//! the sandbox.

mod clock;
mod files;
mod network;
mod random;

use wasmtime::Result;
use wasmtime::component::Linker;

use super::host::Host;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    link_defaults(linker)?;
    linker.allow_shadowing(true);
    clock::link(linker)?;
    files::link(linker)?;
    network::link(linker)?;
    random::link(linker)
}

fn link_defaults(linker: &mut Linker<Host>) -> Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)
}
