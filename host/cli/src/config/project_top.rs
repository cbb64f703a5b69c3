//! Finds the folder above this one that has the project's config file or store.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::{DEFAULT_FILE, DEFAULT_STORE};

/// Returns the nearest such folder, or `None` if `start` has its own. The search ends at the top of
/// a Git repository.
pub fn above(start: &Path) -> Option<PathBuf> {
    if start.join(DEFAULT_FILE).exists() || start.join(DEFAULT_STORE).exists() {
        return None;
    }
    for folder in start.ancestors() {
        let found: Vec<_> = [DEFAULT_FILE, DEFAULT_STORE]
            .iter()
            .filter_map(|name| folder.join(name).metadata().ok())
            .collect();
        if !found.is_empty() {
            // Anybody may put a file in a folder such as /tmp, and a config file could send this
            // user's token to another server.
            let me = rustix::process::geteuid().as_raw();
            let is_mine = found.iter().all(|metadata| metadata.uid() == me);
            return is_mine.then(|| folder.to_owned());
        }
        if folder.join(".git").exists() {
            break;
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn the_nearest_folder_within_the_repository_is_the_top() {
        let root = tempfile::tempdir().unwrap();
        let path = |name: &str| root.path().join(name);
        for folder in [
            ".reprise",
            "a/b",
            "own/.reprise",
            "own/b",
            "git/.git",
            "git/b",
        ] {
            fs::create_dir_all(path(folder)).unwrap();
        }
        assert_eq!(above(&path("a/b")).unwrap(), root.path());
        assert_eq!(above(&path("own/b")).unwrap(), path("own"));
        assert_eq!(above(&path("own")), None);
        assert_eq!(above(&path("git/b")), None);
    }
}
