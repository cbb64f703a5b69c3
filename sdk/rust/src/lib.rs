//! Durable workflows for the Reprise host, as plain functions.
//!
//! ```no_run
//! use reprise::{Result, sleep, step, workflow};
//!
//! reprise::component!("shop");
//!
//! #[step(retries = 5)]
//! fn charge(cents: u64) -> Result<String> {
//!     Ok(format!("paid {cents}"))
//! }
//!
//! #[workflow]
//! async fn checkout(cents: u64) -> Result<String> {
//!     let receipt = charge(cents).timeout("30s").await?;
//!     sleep("3d").await?;
//!     Ok(receipt)
//! }
//! # fn main() {}
//! ```
//!
//! Build it as a `cdylib` for `wasm32-wasip2`. docs/rust.md in the Reprise repository is the guide.

#![warn(missing_docs)]

// The macros name this crate as `::reprise`.
#[cfg(test)]
extern crate self as reprise;

mod ask;
mod attribute;
mod bindings;
mod callback;
mod channel;
mod child;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
pub mod client;
mod context;
mod decision;
mod executor;
mod exports;
mod failure;
mod failure_hook;
pub mod graph;
pub mod http;
mod json;
mod lock;
mod manifest;
mod merge;
#[cfg(test)]
mod name_tests;
mod native;
mod options;
mod pending;
pub mod pipeline;
#[doc(hidden)]
mod registry;
mod run;
#[doc(hidden)]
mod schema;
mod step;
mod stream;
#[cfg(all(feature = "native", not(target_family = "wasm")))]
pub mod testing;
#[cfg(test)]
mod tests;
mod time;
mod wait;

pub use reprise_macros::{actor, callback, graph, pipeline, query, state, step, update, workflow};
pub use serde_json::json;

pub use crate::ask::{Answer, Ask, RUN_STARTER, ask};
pub use crate::attribute::{Attribute, Search};
pub use crate::callback::{
    CallbackOptions, InboundRequest, ask_url, ask_url_with, callback_url, callback_url_with,
};
pub use crate::channel::{Channel, Receive};
pub use crate::child::{Child, ChildRun, IfExists, OnParentCancel, OnParentClose};
pub use crate::context::{Info, StepInfo, heartbeat, info, step_info};
pub use crate::decision::{
    Decision, Ending, Failed, Target, complete, dead_end, force_complete, go_to, go_to_all, spawn,
};
pub use crate::failure::{Failure, Result};
pub use crate::failure_hook::FailedRun;
pub use crate::json::Json;
pub use crate::lock::{Lock, lock};
pub use crate::pending::{Pending, Started};
pub use crate::run::{Call, Run};
pub use crate::step::Step;
pub use crate::stream::{Stream, emit};
pub use crate::time::{IntoDuration, IntoTime, Timer, sleep, sleep_until};
pub use crate::wait::{Branch, Either, all, any, race, wait_any, wait_combination, within};

/// Names the component, which holds every step and workflow of the crate. Grants attach to the
/// name.
///
/// A project with native steps must have this in `src/lib.rs`.
#[macro_export]
macro_rules! component {
    ($name:expr) => {
        $crate::__on_start!($crate::__private::name_component($name));
        $crate::__step_process_main!();
    };
}

/// Runs `$call` when an instance starts. The `inventory` crate does the same, but warns at each use
/// in users' code.
#[doc(hidden)]
#[macro_export]
macro_rules! __on_start {
    ($call:expr) => {
        const _: () = {
            extern "C" fn on_start() {
                $call;
            }
            #[used]
            #[cfg_attr(
                any(target_arch = "wasm32", target_os = "linux"),
                unsafe(link_section = ".init_array")
            )]
            #[cfg_attr(
                target_vendor = "apple",
                unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs")
            )]
            static ON_START: extern "C" fn() = on_start;
        };
    };
}

/// The guide's code is compiled with the doc tests.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust.md")]
struct Guide;

/// For the code that the macros write.
#[doc(hidden)]
pub mod __private {
    pub use serde;

    pub use crate::channel::DeclaredChannel;
    pub use crate::executor::block_on;
    pub use crate::json::{decode_input, read_back, write};
    #[cfg(not(target_family = "wasm"))]
    pub use crate::native::errors::{IsBoxed, IsPrintable, IsStandard};
    pub use crate::native::left_out;
    #[cfg(unix)]
    pub use crate::native::process::serve_steps;
    #[cfg(all(feature = "native", not(target_family = "wasm")))]
    pub use crate::native::runtime::run_async_step;
    pub use crate::pipeline::object::{CallbackInput, callback_output};
    pub use crate::registry::{Code, Item, Role, name_component, register};

    pub mod schema {
        pub use crate::schema::*;
    }
}
