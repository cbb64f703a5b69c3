//! Reuses old log files when a partition is in a folder.
//!
//! Each batch is a file. Creating a file can cost several times as much as writing and syncing it,
//! especially on ext4 just after other files were deleted. So when SlateDB deletes a log file, the
//! file is truncated and kept as a spare, and a later batch is written into it. Like any new
//! object, the file gets its name only when it is complete and synced, and only if the name is
//! free.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fmt, path};

use async_trait::async_trait;
use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result,
};
use parking_lot::Mutex;
use tokio::task::spawn_blocking;

const MAX_SPARES: usize = 8192;

#[derive(Clone, Debug)]
pub(crate) struct LogReusingStore {
    objects: Arc<dyn ObjectStore>,
    /// The object path of the partition's log folder.
    log: Path,
    files: Arc<Files>,
}

#[derive(Debug)]
struct Files {
    log_folder: PathBuf,
    spare_folder: PathBuf,
    spares: Mutex<Vec<PathBuf>>,
}

impl LogReusingStore {
    /// `objects` must be the object store on `folder`. Acquire the partition's lease first.
    pub fn new(objects: Arc<dyn ObjectStore>, folder: &path::Path, partition: &str) -> Self {
        let log_folder = folder.join(partition).join("wal");
        let spare_folder = folder.join(partition).join("spare");
        // After a crash, a spare may be a hard link to a live log file.
        fs::remove_dir_all(&spare_folder).ok();
        remove_partial_files(&folder.join(partition));
        let files = Arc::new(Files {
            log_folder,
            spare_folder,
            spares: Mutex::default(),
        });
        Self {
            objects,
            log: Path::from(partition).join("wal"),
            files,
        }
    }

    /// Returns the object's file name if the object is in the log.
    fn log_file_name(&self, path: &Path) -> Option<String> {
        if !path.prefix_matches(&self.log) {
            return None;
        }
        path.filename().map(String::from)
    }

    async fn delete_one(self, path: Path) -> Result<Path> {
        if let Some(name) = self.log_file_name(&path) {
            let files = self.files;
            let kept = spawn_blocking(move || files.keep_as_spare(&name)).await?;
            if kept.is_ok() {
                return Ok(path);
            }
        }
        self.objects.delete(&path).await?;
        Ok(path)
    }
}

impl Files {
    /// Moves a log file to the spares. After an error, the log file is still there.
    fn keep_as_spare(&self, name: &str) -> io::Result<()> {
        let spare_count = self.spares.lock().len();
        if spare_count >= MAX_SPARES {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        if spare_count == 0 {
            fs::create_dir_all(&self.spare_folder)?;
        }
        let spare = self.spare_folder.join(name);
        fs::rename(self.log_folder.join(name), &spare)?;
        match truncate(&spare) {
            Ok(()) => self.spares.lock().push(spare),
            Err(_) => {
                fs::remove_file(spare).ok();
            }
        }
        Ok(())
    }

    fn write_log_file(
        &self,
        spare: &path::Path,
        name: &str,
        payload: &PutPayload,
    ) -> io::Result<()> {
        let mut file = File::options().write(true).open(spare)?;
        for bytes in payload {
            file.write_all(bytes)?;
        }
        file.sync_all()?;
        fs::hard_link(spare, self.log_folder.join(name))?;
        File::open(&self.log_folder)?.sync_all()
    }
}

/// A crash in the middle of a write leaves a file `NAME#1`, which no listing shows.
fn remove_partial_files(partition: &path::Path) {
    let entries = |folder: &path::Path| {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
    };
    for folder in entries(partition) {
        for file in entries(&folder) {
            if let Some(extension) = file.extension()
                && extension.as_encoded_bytes().contains(&b'#')
            {
                fs::remove_file(file).ok();
            }
        }
    }
}

/// This refuses a file that has another hard link, because that link may be in a backup.
fn truncate(path: &path::Path) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    if file.metadata()?.nlink() != 1 {
        return Err(io::ErrorKind::TooManyLinks.into());
    }
    file.set_len(0)
}

#[async_trait]
impl ObjectStore for LogReusingStore {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let is_plain_create = options.mode == PutMode::Create && options.attributes.is_empty();
        let name = match self.log_file_name(path) {
            Some(name) if is_plain_create => name,
            _ => return self.objects.put_opts(path, payload, options).await,
        };
        let spare = self.files.spares.lock().pop();
        let Some(spare) = spare else {
            return self.objects.put_opts(path, payload, options).await;
        };
        let files = self.files.clone();
        let write = move || {
            let written = files.write_log_file(&spare, &name, &payload);
            fs::remove_file(spare).ok();
            written
        };
        match spawn_blocking(write).await? {
            Ok(()) => Ok(PutResult {
                e_tag: None,
                version: None,
                extensions: Default::default(),
            }),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::AlreadyExists {
                    path: path.to_string(),
                    source: error.into(),
                })
            }
            Err(error) => Err(Error::Generic {
                store: "folder",
                source: error.into(),
            }),
        }
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        paths
            .and_then(move |path| this.clone().delete_one(path))
            .boxed()
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.objects.get_opts(path, options).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.objects.put_multipart_opts(path, options).await
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.objects.list(prefix)
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.objects.list_with_offset(prefix, offset)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.objects.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.objects.copy_opts(from, to, options).await
    }
}

impl fmt::Display for LogReusingStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.objects, f)
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    #[tokio::test]
    async fn a_file_is_reused_unless_it_has_another_hard_link() {
        let folder = tempfile::tempdir().unwrap();
        let log = LogReusingStore::new(
            crate::connect::folder(folder.path()).unwrap(),
            folder.path(),
            "p",
        );
        let path = |n: u8| Path::from(format!("p/wal/{n}"));
        let file = |n: u8| folder.path().join(format!("p/wal/{n}"));
        let put = async |n, text: &'static str| {
            log.put_opts(&path(n), text.into(), PutMode::Create.into())
                .await
        };
        for n in 1..=4 {
            put(n, "a long old batch").await.unwrap();
        }
        // While this file is open, no new file can get its inode number.
        let kept = File::open(file(2)).unwrap();
        let backup = folder.path().join("backup");
        fs::hard_link(file(3), &backup).unwrap();
        for n in 1..=3 {
            log.delete(&path(n)).await.unwrap();
        }

        put(5, "new").await.unwrap();
        assert_eq!(
            fs::metadata(file(5)).unwrap().ino(),
            kept.metadata().unwrap().ino()
        );
        assert!(matches!(
            put(4, "a fenced writer's batch").await,
            Err(Error::AlreadyExists { .. })
        ));
        let texts = [file(4), file(5), backup].map(|file| fs::read_to_string(file).unwrap());
        assert_eq!(texts, ["a long old batch", "new", "a long old batch"]);
        assert_eq!(log.list(Some(&"p".into())).count().await, 2);
    }
}
