//! Compiles a component's file to machine code.

use reprise_core::{Error, Result};
use wasmparser::{FunctionBody, Operator, Parser, Payload};
use wasmtime::Engine;
use wasmtime::component::Component;

use super::shape::{MAX_MEMORIES, MAX_TABLE_ELEMENTS, check_count};

const WASM_MAGIC: &[u8] = b"\0asm";
const CORE_MODULE_HEADER: &[u8] = b"\0asm\x01\0\0\0";
const BUILD_HINT: &str = "give the .wasm file that `reprise build` makes";
const LEGACY_EXCEPTIONS: &str = "the component uses the legacy encoding of exceptions (`try`), and \
    Reprise runs only the standard one (`try_table`); with clang, compile with \
    `-mllvm -wasm-use-legacy-eh=false`, or convert the module with `wasm-opt --translate-to-exnref`";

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
        let message = find_known_problem(file).unwrap_or_else(|| {
            format!(
                "the component is damaged, is too large, or uses a feature that Reprise does not \
                 support ({error:#}); {BUILD_HINT}"
            )
        });
        Error::invalid(message)
    })
}

/// Looks for a reason for wasmtime's refusal that has a remedy of its own.
fn find_known_problem(file: &[u8]) -> Option<String> {
    for payload in Parser::new(0).parse_all(file).map_while(Result::ok) {
        match payload {
            Payload::CodeSectionEntry(function) if has_legacy_exceptions(&function) => {
                return Some(LEGACY_EXCEPTIONS.into());
            }
            Payload::MemorySection(memories) => {
                if let Err(error) = check_count("memories", memories.count(), MAX_MEMORIES) {
                    return Some(error.message);
                }
            }
            Payload::TableSection(tables) => {
                for table in tables.into_iter().map_while(Result::ok) {
                    if table.ty.initial > MAX_TABLE_ELEMENTS as u64 {
                        return Some(format!(
                            "the component has a table of {} elements, and the limit is \
                             {MAX_TABLE_ELEMENTS}; link less code into it",
                            table.ty.initial
                        ));
                    }
                }
            }
            _ => {}
        }
    }
    None
}

fn has_legacy_exceptions(function: &FunctionBody<'_>) -> bool {
    let Ok(operators) = function.get_operators_reader() else {
        return false;
    };
    let mut operators = operators.into_iter().map_while(Result::ok);
    operators.any(|operator| matches!(operator, Operator::Try { .. }))
}

/// Gives running workflows priority over this thread. Only Linux has a nice value for each thread.
fn lower_priority(_thread: usize) {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(5);
    }
}
