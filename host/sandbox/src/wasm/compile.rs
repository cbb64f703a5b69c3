//! Compiles a component's file to machine code.

use reprise_core::{Error, Result};
use wasmtime::Engine;
use wasmtime::component::Component;

const WASM_MAGIC: &[u8] = b"\0asm";
const CORE_MODULE_HEADER: &[u8] = b"\0asm\x01\0\0\0";
const BUILD_HINT: &str = "give the .wasm file that `reprise build` makes";

/// This can block for many seconds.
pub fn compile(engine: &Engine, file: &[u8]) -> Result<Component> {
    if !file.starts_with(WASM_MAGIC) {
        return Err(Error::invalid(format!(
            "the file is not a WebAssembly component; {BUILD_HINT}, or a YAML workflow with `tasks`"
        )));
    }
    if file.starts_with(CORE_MODULE_HEADER) {
        return Err(Error::invalid(
            "the file is a core WebAssembly module, not a component; build it with `reprise build` \
             or for the target wasm32-wasip2, or wrap it with `wasm-tools component new`",
        ));
    }
    let threads = rayon::ThreadPoolBuilder::new()
        .thread_name(|_| "compile".into())
        .start_handler(lower_priority)
        .build()
        .map_err(|error| Error::unavailable(format!("cannot compile now: {error}")))?;
    let compiled = threads.install(|| Component::from_binary(engine, file));
    compiled.map_err(|error| {
        Error::invalid(format!(
            "the component is damaged or uses a feature that Reprise does not support \
             ({error:#}); {BUILD_HINT}"
        ))
    })
}

/// Gives running workflows priority over this thread. Only Linux has a nice value for each thread.
fn lower_priority(_thread: usize) {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(5);
    }
}
