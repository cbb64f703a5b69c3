//! Paths of the components that `cargo xtask guests` builds.

use std::path::PathBuf;

use crate::paths;

/// The shared examples in one language, such as `rust`.
pub fn example(language: &str) -> String {
    built(&format!("guest-examples/dist/{language}.wasm"))
}

/// The workflows of `tests/guest`.
pub fn v1() -> String {
    built("tests/guest/dist/test-v1.wasm")
}

/// The same, with the changes that `tests/guest/src/upgrades.rs` describes.
pub fn v2() -> String {
    built("tests/guest/dist/test-v2.wasm")
}

/// The files in which daemons have cached a component's machine code.
pub fn compiled(digest: &str) -> Vec<PathBuf> {
    let files = paths::compile_cache()
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap());
    files
        .filter(|file| file.file_name().to_string_lossy().starts_with(digest))
        .map(|file| file.path())
        .collect()
}

fn built(path: &str) -> String {
    let path = paths::root().join(path);
    assert!(
        path.is_file(),
        "{} is missing; run `cargo xtask guests`",
        path.display()
    );
    paths::text(&path)
}
