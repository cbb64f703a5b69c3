//! The harness of the black-box tests, which drive the real `reprise` binary as a user does.
//!
//! ```text
//! on_each_store!(a_chain_counts);
//!
//! fn a_chain_counts(rig: &Rig) {
//!     let daemon = rig.serve(&guest::example("rust"));
//!     let run = daemon.start("count", "chain", 3);
//!     daemon.crash_and_restart();
//!     assert_eq!(run.output(), 3);
//! }
//! ```
//!
//! Every helper panics, with what it saw, if things do not go as its name says.

mod azure;
mod bank;
mod cli;
mod daemon;
mod files;
pub mod guest;
mod http;
mod mock;
pub mod model;
mod old_daemon;
mod paths;
mod postgres;
mod proxy;
mod rig;
mod run;
mod s3;
mod server;
mod wait;

pub use serde_json::{Value, json};

pub use crate::azure::{AZURITE, Azurite};
pub use crate::bank::Bank;
pub use crate::cli::{Cli, Output, Process};
pub use crate::daemon::Daemon;
pub use crate::files::Files;
pub use crate::http::{Reply, Request, encode};
pub use crate::mock::{Mock, Received};
pub use crate::old_daemon::OldDaemon;
pub use crate::paths::{kept_folder, root as checkout};
pub use crate::postgres::Postgres;
pub use crate::proxy::{Fault, Proxy, RequestHead};
pub use crate::rig::Rig;
pub use crate::run::Run;
pub use crate::s3::{BUCKET, Bucket};
pub use crate::server::free_ports;
pub use crate::wait::{WAIT_TIMEOUT, eventually, wait_until};

/// Makes two tests of each `fn(&Rig)`: `NAME::folder` and `NAME::s3`.
#[macro_export]
macro_rules! on_each_store {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[test]
            fn folder() {
                super::$test(&$crate::Rig::folder());
            }

            #[test]
            fn s3() {
                super::$test(&$crate::Rig::s3());
            }
        }
    )+};
}

/// Asserts that `text` holds each of the phrases.
#[track_caller]
pub fn assert_mentions(text: impl std::fmt::Display, phrases: &[&str]) {
    let text = text.to_string();
    for phrase in phrases {
        assert!(text.contains(phrase), "expected {phrase:?} in:\n{text}");
    }
}

/// Reads an RFC 3339 time.
#[track_caller]
pub fn time(value: &Value) -> jiff::Timestamp {
    let Some(time) = value.as_str().and_then(|text| text.parse().ok()) else {
        panic!("{value} is not a time")
    };
    time
}

/// The elements of an array.
#[track_caller]
pub fn items(value: &Value) -> &[Value] {
    let Some(items) = value.as_array() else {
        panic!("{value} is not an array")
    };
    items
}

/// The text under `key` in each object.
#[track_caller]
pub fn texts(objects: &[Value], key: &str) -> Vec<String> {
    let texts: Option<_> = objects
        .iter()
        .map(|object| object[key].as_str().map(String::from))
        .collect();
    let Some(texts) = texts else {
        panic!("not all of {objects:?} have a text `{key}`")
    };
    texts
}
