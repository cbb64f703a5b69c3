//! The WIT, the SDKs and the templates. They are embedded in the binary, so that it needs no
//! checkout of the repository.

use std::collections::HashSet;
use std::path::Path;
use std::{env, fs};

use anyhow::{Context as _, Result};

use super::sources;

static FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

pub struct EmbeddedFile {
    /// The path inside the folder that was requested.
    pub path: String,
    pub bytes: Vec<u8>,
}

/// Returns the files below a folder such as `sdk/rust`.
pub fn files(folder: &str) -> Result<Vec<EmbeddedFile>> {
    // This lets people who work on an SDK try their edits without building the binary again.
    if let Some(checkout) = env::var_os("REPRISE_SDK").filter(|checkout| !checkout.is_empty()) {
        return read_files(&Path::new(&checkout).join(folder));
    }
    let prefix = format!("{folder}/");
    let mut files = Vec::new();
    for &(path, bytes) in FILES {
        if let Some(path) = path.strip_prefix(&prefix) {
            files.push(EmbeddedFile {
                path: path.into(),
                bytes: bytes.into(),
            });
        }
    }
    Ok(files)
}

fn read_files(folder: &Path) -> Result<Vec<EmbeddedFile>> {
    let mut files = Vec::new();
    if folder.exists() {
        for file in sources::under(folder) {
            let path = file?.into_path();
            files.push(EmbeddedFile {
                path: path.strip_prefix(folder)?.to_string_lossy().into(),
                bytes: fs::read(&path)?,
            });
        }
    }
    Ok(files)
}

/// Copies an embedded folder to `into/folder`, and removes files that another release left there.
pub fn unpack(folder: &str, into: &Path) -> Result<()> {
    let copy = into.join(folder);
    let mut current = HashSet::new();
    for EmbeddedFile { path, bytes } in files(folder)? {
        let path = copy.join(path);
        write(&path, &bytes)?;
        current.insert(path);
    }
    for stale in sources::under(&copy)
        .flatten()
        .filter(|file| !current.contains(file.path()))
    {
        fs::remove_file(stale.path())
            .with_context(|| format!("cannot remove `{}`", stale.path().display()))?;
    }
    Ok(())
}

/// Writes a file, and creates its folders. An unchanged file keeps its modification time, so that
/// nothing is compiled again.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    if fs::read(path).is_ok_and(|present| present == bytes) {
        return Ok(());
    }
    let written = path
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, bytes));
    written.with_context(|| format!("cannot write `{}`", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacking_updates_a_copy_and_keeps_build_output() {
        let project = tempfile::tempdir().unwrap();
        let wit = project.path().join("wit");
        for name in ["workflow.wit", "older.wit", "target/kept"] {
            write(&wit.join(name), b"old").unwrap();
        }
        unpack("wit", project.path()).unwrap();
        assert!(
            fs::read_to_string(wit.join("workflow.wit"))
                .unwrap()
                .contains("world workflow")
        );
        assert!(!wit.join("older.wit").exists());
        assert!(wit.join("target/kept").exists());
    }
}
