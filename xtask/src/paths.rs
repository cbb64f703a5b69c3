//! Where things are.

use std::env;
use std::path::{Path, PathBuf};

/// The top of the checkout.
pub fn root() -> PathBuf {
    // Read when we run, because several checkouts may share one target folder.
    let xtask =
        env::var_os("CARGO_MANIFEST_DIR").unwrap_or_else(|| env!("CARGO_MANIFEST_DIR").into());
    Path::new(&xtask)
        .ancestors()
        .nth(1)
        .unwrap_or(Path::new("."))
        .into()
}

/// Cargo's target folder for the host.
pub fn target() -> PathBuf {
    let chosen = variable("CARGO_TARGET_DIR").and_then(|folder| std::path::absolute(folder).ok());
    chosen.unwrap_or_else(|| root().join("target"))
}

/// Tools and built guests, which all of a user's checkouts share.
pub fn cache() -> PathBuf {
    let caches = variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    caches.unwrap_or_else(target).join("reprise-dev")
}

/// The compilers that `reprise build` installs.
pub fn tools() -> PathBuf {
    variable("REPRISE_TOOLS").unwrap_or_else(|| cache().join("tools"))
}

/// The path in an environment variable, unless it is unset or empty.
pub fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}
