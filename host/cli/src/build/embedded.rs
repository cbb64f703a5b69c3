//! The WIT, the SDKs and the templates, which the binary carries so that it needs no checkout.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result};

use super::sources;

static FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

/// The files below a folder such as `sdk/rust`, each with its path inside that folder.
pub fn files(folder: &str) -> impl Iterator<Item = (&'static str, &'static [u8])> {
    FILES.iter().filter_map(move |&(path, bytes)| Some((path.strip_prefix(folder)?.strip_prefix('/')?, bytes)))
}

/// Makes `into/folder` a copy of that folder, and clears away what another release left there.
pub fn unpack(folder: &str, into: &Path) -> Result<()> {
    let copy = into.join(folder);
    let mut current = HashSet::new();
    for (path, bytes) in files(folder) {
        let path = copy.join(path);
        write(&path, bytes)?;
        current.insert(path);
    }
    for stale in sources::under(&copy).flatten().filter(|file| !current.contains(file.path())) {
        fs::remove_file(stale.path()).with_context(|| format!("cannot remove `{}`", stale.path().display()))?;
    }
    Ok(())
}

/// Writes a file, with its folders. One that is already right keeps its time, so that nothing is compiled again.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|present| present == bytes) {
        return Ok(());
    }
    let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, bytes));
    written.with_context(|| format!("cannot write `{}`", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacking_mends_a_copy_and_spares_build_output() {
        let project = tempfile::tempdir().unwrap();
        let wit = project.path().join("wit");
        for name in ["workflow.wit", "older.wit", "target/kept"] {
            write(&wit.join(name), b"old").unwrap();
        }
        unpack("wit", project.path()).unwrap();
        assert!(fs::read_to_string(wit.join("workflow.wit")).unwrap().contains("world workflow"));
        assert!(!wit.join("older.wit").exists());
        assert!(wit.join("target/kept").exists());
    }
}
