//! Notices when a project's sources change.
//!
//! It polls. That is cheap for a project of normal size, and also works in containers and on
//! network folders.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::project::Project;
use super::sources;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

#[derive(PartialEq)]
struct FileState {
    path: PathBuf,
    modified: SystemTime,
    length: u64,
}

type Snapshot = Vec<FileState>;

pub struct Watcher {
    project: Project,
    seen: Snapshot,
}

impl Watcher {
    pub async fn new(project: &Project) -> Result<Self> {
        let mut watcher = Self {
            project: project.clone(),
            seen: Snapshot::new(),
        };
        watcher.scan().await?;
        Ok(watcher)
    }

    /// Waits until the sources have changed since the last call, and have then stopped changing.
    pub async fn changed(&mut self) -> Result<()> {
        while !self.scan().await? {
            sleep(POLL_INTERVAL).await;
        }
        loop {
            sleep(POLL_INTERVAL / 4).await;
            if !self.scan().await? {
                return Ok(());
            }
        }
    }

    /// Returns whether anything has changed since the last scan.
    async fn scan(&mut self) -> Result<bool> {
        let folder = self.project.folder.clone();
        let extensions = self.project.language.extensions();
        let current = spawn_blocking(move || snapshot(&folder, extensions)).await?;
        let has_changed = current != self.seen;
        self.seen = current;
        Ok(has_changed)
    }
}

/// Includes only code files, so that a log or a step's output in the folder does not start a build.
fn snapshot(folder: &Path, extensions: &[&str]) -> Snapshot {
    let is_code = |path: &Path| {
        path.extension()
            .is_some_and(|found| extensions.iter().any(|known| found == *known))
    };
    let files = sources::under(folder)
        .flatten()
        .map(|file| file.into_path())
        .filter(|path| is_code(path));
    let state_of = |path: PathBuf| {
        let metadata = path.metadata().ok()?;
        Some(FileState {
            path,
            modified: metadata.modified().ok()?,
            length: metadata.len(),
        })
    };
    files.filter_map(state_of).collect()
}
