//! Caches compiled components on local disk. A lost file costs only another compile.
//!
//! Each file ends in its CRC-32, because wasmtime would run damaged machine code without noticing.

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

const MAX_BYTES: u64 = 2 << 30;
const SUFFIX: &str = ".cwasm";
/// Any data that is followed by its own little-endian CRC-32 has this CRC-32 as a whole.
const INTACT_FILE_CRC: u32 = 0x2144_df1c;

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

    fn functions_path(&self, imports_digest: &Digest) -> PathBuf {
        self.dir.join(format!(
            "functions-{imports_digest}-{:016x}{SUFFIX}",
            self.compatibility
        ))
    }

    pub fn get(&self, digest: &Digest) -> Option<Component> {
        let path = self.path(digest);
        self.open_checked(&path)?;
        // SAFETY: The file is complete, and `put` wrote it, because the folder is as trusted as the
        // binary itself. Files are replaced by a rename and never modified, so the mapped bytes
        // stay the ones that were checked.
        #[allow(unsafe_code)]
        unsafe { Component::deserialize_file(&self.engine, path) }.ok()
    }

    pub fn put(&self, digest: &Digest, component: &Component) -> anyhow::Result<()> {
        self.write(&self.path(digest), &component.serialize()?)
    }

    /// Returns the packed functions of the last compiled component that had these imports.
    pub fn get_functions(&self, imports_digest: &Digest) -> Option<Bytes> {
        let mut file = self.open_checked(&self.functions_path(imports_digest))?;
        let mut packed = Vec::new();
        file.rewind().ok()?;
        file.read_to_end(&mut packed).ok()?;
        packed.truncate(packed.len().checked_sub(size_of::<u32>())?);
        Some(packed.into())
    }

    pub fn put_functions(&self, imports_digest: &Digest, packed: &[u8]) -> anyhow::Result<()> {
        self.write(&self.functions_path(imports_digest), packed)
    }

    /// Opens a file if the folder can be trusted and the file's checksum is right.
    fn open_checked(&self, path: &Path) -> Option<File> {
        let folder = self.dir.metadata().ok()?;
        let has_trusted_owner = [0, rustix::process::geteuid().as_raw()].contains(&folder.uid());
        let is_world_writable = folder.mode() & 0o002 != 0;
        if !has_trusted_owner || is_world_writable {
            tracing::warn!(
                "others can write to {}, so it is not trusted as a cache",
                self.dir.display()
            );
            return None;
        }
        let file = File::open(path).ok()?;
        if checksum(&file).ok()? != INTACT_FILE_CRC {
            return None;
        }
        // This marks the file as recently used. It fails in a read-only cache, which is still
        // usable.
        let _ = file.set_modified(SystemTime::now());
        Some(file)
    }

    fn write(&self, path: &Path, contents: &[u8]) -> anyhow::Result<()> {
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&self.dir)?;
        // If a crash leaves the temporary file behind, its suffix lets `trim` remove it.
        let mut file = tempfile::Builder::new()
            .suffix(SUFFIX)
            .tempfile_in(&self.dir)?;
        file.write_all(contents)?;
        file.write_all(&crc32fast::hash(contents).to_le_bytes())?;
        file.persist(path)?;
        Ok(trim(&self.dir, MAX_BYTES)?)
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

/// Removes the least recently used files until the rest fit in `max_bytes`.
fn trim(dir: &Path, max_bytes: u64) -> io::Result<()> {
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
        if total > max_bytes {
            // Another process may have removed the file already.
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
        let engine = Engine::default();
        let empty = b"\0asm\x0d\0\x01\0";
        let cache = Cache::new(dir.into(), &engine);
        let digest = Digest::of(empty);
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
    fn trimming_removes_the_oldest_artifacts_and_no_other_files() {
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
