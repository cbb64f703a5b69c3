//! Compiled components on local disk. Losing any of them costs only a compile.
//!
//! Each file ends in its CRC-32, because wasmtime would run damaged machine code unawares.

use std::cmp::Reverse;
use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bytes::Bytes;
use reprise_core::Digest;
use wasmtime::Engine;
use wasmtime::component::Component;

const MOST_BYTES: u64 = 2 << 30;
const SUFFIX: &str = ".cwasm";
/// The CRC-32 of any bytes that end in their own little-endian CRC-32.
const RESIDUE: u32 = 0x2144_df1c;

pub struct Cache {
    dir: PathBuf,
    engine: Engine,
    compatibility: u64,
}

impl Cache {
    pub fn new(dir: PathBuf, engine: &Engine) -> Self {
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        Self {
            dir,
            engine: engine.clone(),
            compatibility: hasher.finish(),
        }
    }

    fn path(&self, digest: &Digest) -> PathBuf {
        self.dir
            .join(format!("{digest}-{:016x}{SUFFIX}", self.compatibility))
    }

    fn functions_path(&self, family: &Digest) -> PathBuf {
        self.dir.join(format!(
            "functions-{family}-{:016x}{SUFFIX}",
            self.compatibility
        ))
    }

    pub fn get(&self, digest: &Digest) -> Option<Component> {
        let path = self.path(digest);
        self.open_checked(&path)?;
        // SAFETY: the file is whole and is what `put` wrote, for the folder is as trusted as the binary itself. Files
        // are replaced by rename and never changed, so the mapping stays as it was checked.
        #[allow(unsafe_code)]
        unsafe { Component::deserialize_file(&self.engine, path) }.ok()
    }

    pub fn put(&self, digest: &Digest, component: &Component) -> anyhow::Result<()> {
        self.write(&self.path(digest), &component.serialize()?)
    }

    /// The packed functions of the last component of this family that was compiled.
    pub fn get_functions(&self, family: &Digest) -> Option<Bytes> {
        let mut file = self.open_checked(&self.functions_path(family))?;
        let mut packed = Vec::new();
        file.rewind().ok()?;
        file.read_to_end(&mut packed).ok()?;
        packed.truncate(packed.len().checked_sub(size_of::<u32>())?);
        Some(packed.into())
    }

    pub fn put_functions(&self, family: &Digest, packed: &[u8]) -> anyhow::Result<()> {
        self.write(&self.functions_path(family), packed)
    }

    /// Opens a file if the folder can be trusted and the file's checksum is right.
    fn open_checked(&self, path: &Path) -> Option<File> {
        let folder = self.dir.metadata().ok()?;
        if ![0, rustix::process::geteuid().as_raw()].contains(&folder.uid())
            || folder.mode() & 0o002 != 0
        {
            tracing::warn!(
                "others can write to {}, so it is not trusted as a cache",
                self.dir.display()
            );
            return None;
        }
        let file = File::open(path).ok()?;
        if checksum(&file).ok()? != RESIDUE {
            return None;
        }
        // Marks it as lately used. A read-only cache still serves.
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    fn write(&self, path: &Path, contents: &[u8]) -> anyhow::Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&self.dir)?;
        // With the suffix, one that a crash leaves behind is trimmed like any other.
        let mut file = tempfile::Builder::new()
            .suffix(SUFFIX)
            .tempfile_in(&self.dir)?;
        file.write_all(contents)?;
        file.write_all(&crc32fast::hash(contents).to_le_bytes())?;
        file.persist(path)?;
        Ok(trim(&self.dir, MOST_BYTES)?)
    }
}

fn checksum(file: &File) -> io::Result<u32> {
    let mut reader = BufReader::with_capacity(128 << 10, file);
    let mut hasher = crc32fast::Hasher::new();
    while let chunk @ [_, ..] = reader.fill_buf()? {
        hasher.update(chunk);
        let length = chunk.len();
        reader.consume(length);
    }
    Ok(hasher.finalize())
}

/// Keeps the most lately used artifacts that fit.
fn trim(dir: &Path, most_bytes: u64) -> io::Result<()> {
    let entries = fs::read_dir(dir)?
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().ends_with(SUFFIX));
    let mut artifacts: Vec<_> = entries
        .filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)))
        .collect();
    artifacts.sort_by_key(|(_, metadata)| Reverse(metadata.modified().ok()));
    let mut total = 0;
    for (path, metadata) in artifacts {
        total += metadata.len();
        if total > most_bytes {
            // Another process may have been quicker.
            let _ = fs::remove_file(path);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;
    use std::time::Duration;

    use super::*;

    fn cache_with_one_component(dir: &Path) -> (Cache, Digest) {
        let (engine, empty) = (Engine::default(), b"\0asm\x0d\0\x01\0");
        let (cache, digest) = (Cache::new(dir.into(), &engine), Digest::of(empty));
        cache
            .put(&digest, &Component::from_binary(&engine, empty).unwrap())
            .unwrap();
        assert!(cache.get(&digest).is_some());
        (cache, digest)
    }

    #[test]
    fn a_folder_that_anybody_may_write_to_is_not_trusted() {
        let dir = tempfile::tempdir().unwrap();
        let (cache, digest) = cache_with_one_component(dir.path());
        fs::set_permissions(&dir, fs::Permissions::from_mode(0o777)).unwrap();
        assert!(cache.get(&digest).is_none());
    }

    #[test]
    fn a_damaged_artifact_is_a_miss() {
        let dir = tempfile::tempdir().unwrap();
        let (cache, digest) = cache_with_one_component(dir.path());
        let mut bytes = fs::read(cache.path(&digest)).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        fs::write(cache.path(&digest), bytes).unwrap();
        assert!(cache.get(&digest).is_none());
    }

    #[test]
    fn trimming_takes_the_oldest_artifacts_and_no_other_files() {
        let dir = tempfile::tempdir().unwrap();
        let names = ["notes.txt", "old.cwasm", "new.cwasm"];
        for (name, seconds) in names.iter().zip(1..) {
            let mut file = File::create(dir.path().join(name)).unwrap();
            file.write_all(&[0; 10]).unwrap();
            file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds))
                .unwrap();
        }
        trim(dir.path(), 15).unwrap();
        assert_eq!(
            names.map(|name| dir.path().join(name).exists()),
            [true, false, true]
        );
    }
}
