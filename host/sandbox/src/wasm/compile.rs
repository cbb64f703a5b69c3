//! From a file to machine code.

use reprise_core::{Error, Result};
use wasmtime::Engine;
use wasmtime::component::Component;

const BUILD_IT: &str = "give the .wasm file that `reprise build` makes";

/// Blocks for up to many seconds.
pub fn compile(engine: &Engine, file: &[u8]) -> Result<Component> {
    match file {
        [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => Err(Error::invalid(
            "the file is a core WebAssembly module, not a component; build it with `reprise build` or for the target \
             wasm32-wasip2, or wrap it with `wasm-tools component new`",
        )),
        [0, b'a', b's', b'm', ..] => {
            let threads = rayon::ThreadPoolBuilder::new()
                .thread_name(|_| "compile".into())
                .start_handler(give_way);
            let threads = threads
                .build()
                .map_err(|error| Error::unavailable(format!("cannot compile now: {error}")))?;
            threads.install(|| Component::from_binary(engine, file)).map_err(|error| {
                Error::invalid(format!("the component is damaged or uses what Reprise lacks ({error:#}); {BUILD_IT}"))
            })
        }
        _ => Err(Error::invalid(format!(
            "the file is not a WebAssembly component; {BUILD_IT}, or a YAML workflow with `tasks`"
        ))),
    }
}

/// Lets running workflows go first. Only on Linux is niceness a thread's own.
fn give_way(_thread: usize) {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(5);
    }
}
