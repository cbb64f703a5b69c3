//! On a folder a seat is a file lock, which the operating system frees when its process ends.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use parking_lot::Mutex;
use reprise_core::{Error, Json, Result};

use super::{DaemonInfo, Seats};

pub(super) struct Locks {
    folder: PathBuf,
    me: DaemonInfo,
    held: Mutex<HashMap<String, File>>,
}

impl Locks {
    pub fn new(folder: PathBuf, me: DaemonInfo) -> Self {
        Self {
            folder,
            me,
            held: Mutex::default(),
        }
    }

    fn lock(&self, path: &Path) -> io::Result<Option<File>> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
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

fn unusable(path: &Path, error: io::Error) -> Error {
    Error::unavailable(format!(
        "cannot lock {}: {error}; check the store's permissions and free space",
        path.display()
    ))
}

/// Whether `file` is still the one at `path`. A roll call may remove a daemon's seat just before it is locked.
fn is_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), fs::metadata(path)), (Ok(ours), Ok(named)) if ours.ino() == named.ino())
}

#[async_trait]
impl Seats for Locks {
    async fn holder(&self, seat: &str) -> Result<Option<DaemonInfo>> {
        let path = self.folder.join(seat);
        let file = match File::open(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            other => other.map_err(|error| unusable(&path, error))?,
        };
        match file.try_lock_shared() {
            Ok(()) => Ok(None),
            // A holder that has yet to write its name shows as one with no address.
            Err(TryLockError::WouldBlock) => Ok(Some(
                serde_json::from_reader(io::BufReader::new(file)).unwrap_or_default(),
            )),
            Err(TryLockError::Error(error)) => Err(unusable(&path, error)),
        }
    }

    async fn acquire_or_renew(&self, seat: &str) -> Result<bool> {
        let (path, mut held) = (self.folder.join(seat), self.held.lock());
        if held.get(seat).is_some_and(|file| is_at(file, &path)) {
            return Ok(true);
        }
        held.remove(seat);
        held.extend(
            self.lock(&path)
                .map_err(|error| unusable(&path, error))?
                .map(|file| (seat.to_owned(), file)),
        );
        Ok(held.contains_key(seat))
    }

    async fn release(&self, seat: &str) -> Result<()> {
        self.forget(seat);
        Ok(())
    }

    fn forget(&self, seat: &str) {
        self.held.lock().remove(seat);
    }
}
