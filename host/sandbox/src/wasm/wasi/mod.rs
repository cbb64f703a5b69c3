//! WASI 0.2 and wasi:http. All of it is linked, since runtimes import what they never call, and a module here takes
//! over each capability that could break determinism or reach outside.

mod clock;
mod console;
mod files;
mod http_client;
mod network;
mod random;

use wasmtime::Result;
use wasmtime::component::Linker;

pub use self::clock::Clock;
pub use self::console::Console;
pub use self::http_client::HttpClient;
pub use self::network::Outbound;
pub use self::random::generator;
use super::host::Host;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    link_stock(linker)?;
    linker.allow_shadowing(true);
    clock::link(linker)?;
    files::link(linker)?;
    network::link(linker)?;
    random::link(linker)
}

fn link_stock(linker: &mut Linker<Host>) -> Result<()> {
    wasmtime_wasi::p2::add_to_linker_async(linker)?;
    wasmtime_wasi_http::p2::add_only_http_to_linker_async(linker)
}
