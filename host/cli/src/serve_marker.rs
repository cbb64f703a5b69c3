//! Tells commands that `serve` or `dev` has been started for a store.
//!
//! A daemon needs a moment to make the store and take its leases. A command that comes straight
//! after `reprise serve &` sees the marker, and waits for that daemon. The marker is a lock on a
//! file in the user's cache, so it ends with its process. It is only a hint, so errors are ignored.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use reprise_core::Digest;

use crate::config;

pub struct ServeMarker {
    path: PathBuf,
    _lock: File,
}

impl ServeMarker {
    /// Returns `None` if the cache cannot be written, or another daemon has the marker.
    pub fn hold(store: &str) -> Option<Self> {
        let path = marker_path(store)?;
        fs::create_dir_all(path.parent()?).ok()?;
        let file = File::create(&path).ok()?;
        // A command that looks at the marker locks it for an instant.
        for _ in 0..3 {
            if file.try_lock().is_ok() {
                return Some(Self { path, _lock: file });
            }
            thread::sleep(Duration::from_millis(2));
        }
        None
    }

    pub fn is_held(store: &str) -> bool {
        let file = marker_path(store).and_then(|path| File::open(path).ok());
        file.is_some_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}

impl Drop for ServeMarker {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn marker_path(store: &str) -> Option<PathBuf> {
    let digest = if store.contains("://") {
        Digest::of(store.trim_end_matches('/').as_bytes())
    } else {
        Digest::of(real_path(Path::new(store))?.as_os_str().as_encoded_bytes())
    };
    Some(config::user_cache()?.join("serving").join(digest.short()))
}

/// Returns the same path before and after the folder is made.
fn real_path(folder: &Path) -> Option<PathBuf> {
    let absolute = std::path::absolute(folder).ok()?;
    absolute.ancestors().find_map(|ancestor| {
        let rest = absolute.strip_prefix(ancestor).ok()?;
        let real = ancestor.canonicalize().ok()?.join(rest);
        Some(real.components().collect())
    })
}
