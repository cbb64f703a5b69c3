//! Native steps, which run in a process on the worker's machine. docs/step-protocol.md is the
//! contract.

#[cfg(not(target_family = "wasm"))]
pub mod attempt;
#[cfg(all(feature = "guard-environment", target_family = "wasm"))]
pub mod environment;
#[cfg(not(target_family = "wasm"))]
#[doc(hidden)]
pub mod errors;
#[cfg(unix)]
pub mod process;
#[cfg(not(target_family = "wasm"))]
pub mod protocol;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
pub mod runtime;

/// Other builds do not guard the environment.
#[cfg(not(all(feature = "guard-environment", target_family = "wasm")))]
pub mod environment {
    pub fn set_in_workflow_code(_: bool) {}
}

use crate::{Failure, Json, Result};

/// Only a component with a native step holds this text, and `reprise build` looks for it there.
const IS_NATIVE: &str = "is a native step, so only `reprise worker` can run it";

/// What the component has in place of a native step's body.
pub fn left_out(step: &str) -> Result<Json> {
    Err(Failure::invalid(format!("`{step}` {IS_NATIVE}")))
}

/// Leaves items out of the component: the `use` lines, statics, functions and modules that only
/// native steps need.
///
/// ```
/// reprise::native_only! {
///     use std::sync::LazyLock;
///
///     static URL: LazyLock<String> = LazyLock::new(|| std::env::var("URL").expect("URL is set"));
/// }
/// ```
#[macro_export]
macro_rules! native_only {
    ($($item:item)*) => {
        $(#[cfg(not(target_family = "wasm"))] $item)*
    };
}

// A `cfg` in a macro's output would test the features of the user's crate, so each of these macros
// has two versions.

#[cfg(feature = "native")]
#[doc(hidden)]
#[macro_export]
macro_rules! __require_tokio {
    () => {};
}

#[cfg(not(feature = "native"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __require_tokio {
    () => {
        ::core::compile_error!(
            r#"an async step runs on tokio; add `features = ["native"]` to the dependency `reprise` in Cargo.toml"#
        );
    };
}

/// The `reprise` binary turns this feature on, and compiles the project's library as a program.
#[cfg(feature = "step-process")]
#[doc(hidden)]
#[macro_export]
macro_rules! __step_process_main {
    () => {
        fn main() {
            $crate::__private::serve_steps()
        }
    };
}

#[cfg(not(feature = "step-process"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __step_process_main {
    () => {};
}
