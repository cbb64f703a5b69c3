//! Where the harness finds things.

use std::env;
use std::path::{Path, PathBuf};

/// The top of the checkout.
pub fn root() -> PathBuf {
    let tests =
        env::var_os("CARGO_MANIFEST_DIR").unwrap_or_else(|| env!("CARGO_MANIFEST_DIR").into());
    Path::new(&tests).parent().unwrap().into()
}

/// Such as `target/debug`.
fn profile_folder() -> PathBuf {
    env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .into()
}

pub fn binary() -> PathBuf {
    let binary =
        env::var_os("REPRISE_BIN").map_or_else(|| profile_folder().join("reprise"), PathBuf::from);
    assert!(
        binary.is_file(),
        "{} is missing; run the tests with `cargo xtask test`",
        binary.display()
    );
    binary
}

/// Compiled components, which all tests and test runs share.
pub fn compile_cache() -> PathBuf {
    env::var_os("REPRISE_CACHE")
        .map_or_else(|| profile_folder().join("component-cache"), PathBuf::from)
}

/// The compilers that `reprise build` installs.
pub fn tools() -> PathBuf {
    env::var_os("REPRISE_TOOLS").map_or_else(|| profile_folder().join("tools"), PathBuf::from)
}

/// Cargo's output for the projects that tests make.
pub fn project_target() -> PathBuf {
    profile_folder().with_file_name("guests")
}

/// A folder that outlasts the test run, so that a project in it is built again only when it
/// changes.
pub fn kept_folder(name: &str) -> String {
    text(&profile_folder().with_file_name("projects").join(name))
}

/// For a command line.
pub fn text(path: &Path) -> String {
    path.to_str().expect("the tests need paths in UTF-8").into()
}
