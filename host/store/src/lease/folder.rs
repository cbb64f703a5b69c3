//! On a folder, a lease is a file lock. The operating system releases the lock when its process
//! ends.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::{Error, Json, Result};

use super::backend::{DaemonInfo, LeaseBackend};

pub(super) struct FolderLeases {
    folder: PathBuf,
    me: DaemonInfo,
    held: Mutex<HashMap<String, File>>,
}

impl FolderLeases {
    pub fn new(folder: PathBuf, me: DaemonInfo) -> Self {
        Self {
            folder,
            me,
            held: Mutex::default(),
        }
    }

    /// Returns `None` if another process holds the lock.
    fn try_lock(&self, path: &Path) -> io::Result<Option<File>> {
        if let Some(parent) = path.parent() {
            fs::create_dir_all(parent)?;
        }
        let mut file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            other => other?,
        }
        file.set_len(0)?;
        file.write_all(Json::of(&self.me).as_str().as_bytes())?;
        Ok(Some(file))
    }
}

fn lock_error(path: &Path, error: io::Error) -> Error {
    Error::unavailable(format!(
        "cannot lock {}: {error}; check the store's permissions and free space",
        path.display()
    ))
}

/// Returns whether `file` is still the file at `path`. Another daemon's heartbeat may delete a
/// daemon's lease file just before the file is locked.
fn is_same_file(file: &File, path: &Path) -> bool {
    match (file.metadata(), fs::metadata(path)) {
        (Ok(opened), Ok(at_path)) => opened.ino() == at_path.ino(),
        _ => false,
    }
}

#[async_trait]
impl LeaseBackend for FolderLeases {
    async fn holder(&self, path: &str) -> Result<Option<DaemonInfo>> {
        let path = self.folder.join(path);
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.map_err(|error| lock_error(&path, error))?,
        };
        match file.try_lock_shared() {
            Ok(()) => Ok(None),
            // A holder that has not written to the file yet appears as a daemon with no address.
            Err(TryLockError::WouldBlock) => Ok(Some(
                serde_json::from_reader(io::BufReader::new(file)).unwrap_or_default(),
            )),
            Err(TryLockError::Error(error)) => Err(lock_error(&path, error)),
        }
    }

    async fn acquire_or_renew(&self, path: &str) -> Result<bool> {
        let file_path = self.folder.join(path);
        let mut held = self.held.lock();
        if held
            .get(path)
            .is_some_and(|file| is_same_file(file, &file_path))
        {
            return Ok(true);
        }
        held.remove(path);
        match self.try_lock(&file_path) {
            Ok(Some(file)) => {
                held.insert(path.to_owned(), file);
                Ok(true)
            }
            Ok(None) => Ok(false),
            Err(error) => Err(lock_error(&file_path, error)),
        }
    }

    async fn release(&self, path: &str) -> Result<()> {
        self.forget(path);
        Ok(())
    }

    fn forget(&self, path: &str) {
        self.held.lock().remove(path);
    }
}
