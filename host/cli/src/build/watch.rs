//! Notices when a project's sources change.
//!
//! It polls, which costs little at a project's size, and also works in containers and on network folders.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::{Project, sources};

const POLL: Duration = Duration::from_millis(200);

/// Each source, with when it was written and its length.
type Snapshot = Vec<(PathBuf, SystemTime, u64)>;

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
        watcher.look().await?;
        Ok(watcher)
    }

    /// Waits until the sources differ from when it last returned, and have come to rest.
    pub async fn changed(&mut self) -> Result<()> {
        while !self.look().await? {
            sleep(POLL).await;
        }
        loop {
            sleep(POLL / 4).await;
            if !self.look().await? {
                return Ok(());
            }
        }
    }

    /// True if something has changed.
    async fn look(&mut self) -> Result<bool> {
        let (folder, extensions) = (
            self.project.folder.clone(),
            self.project.language.extensions(),
        );
        let now = spawn_blocking(move || snapshot(&folder, extensions)).await?;
        Ok(std::mem::replace(&mut self.seen, now) != self.seen)
    }
}

/// Other files are left out, so that a log or a step's output in the folder starts no build.
fn snapshot(folder: &Path, extensions: &[&str]) -> Snapshot {
    let is_code = |path: &Path| {
        path.extension()
            .is_some_and(|found| extensions.iter().any(|known| found == *known))
    };
    let files = sources::under(folder)
        .flatten()
        .map(|file| file.into_path())
        .filter(|path| is_code(path));
    let stamp = |path: PathBuf| {
        let metadata = path.metadata().ok()?;
        Some((path, metadata.modified().ok()?, metadata.len()))
    };
    files.filter_map(stamp).collect()
}
