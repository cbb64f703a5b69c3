//! A partition's folder, in which old log files become new ones.
//!
//! Each batch is a file. Making a file can cost several times what writing and syncing one does, most of all on ext4
//! just after others were deleted. So a log file that is collected is emptied and kept, and a later batch is written
//! into it. It gets its name as any new object does: once it is whole and synced, and only if the name is free.

use std::fs::{self, File};
use std::io::{self, Write};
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

const MOST_SPARES: usize = 8192;

#[derive(Clone, Debug)]
pub(crate) struct Recycled {
    objects: Arc<dyn ObjectStore>,
    /// The partition's log, among the objects.
    log: Path,
    files: Arc<Files>,
}

#[derive(Debug)]
struct Files {
    log_folder: PathBuf,
    spare_folder: PathBuf,
    spares: Mutex<Vec<PathBuf>>,
}

impl Recycled {
    /// `objects` are those in `folder`. Hold the partition's lease first.
    pub fn new(objects: Arc<dyn ObjectStore>, folder: &path::Path, partition: &str) -> Self {
        let (log_folder, spare_folder) = (
            folder.join(partition).join("wal"),
            folder.join(partition).join("spare"),
        );
        // After a crash, a spare may be a second name of a live log file.
        fs::remove_dir_all(&spare_folder).ok();
        remove_drafts(&folder.join(partition));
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

    fn name_in_log(&self, path: &Path) -> Option<String> {
        path.filename()
            .filter(|_| path.prefix_matches(&self.log))
            .map(String::from)
    }

    async fn delete_one(self, path: Path) -> Result<Path> {
        let (name, files) = (self.name_in_log(&path), self.files);
        if !spawn_blocking(move || name.is_some_and(|name| files.keep(&name).is_ok())).await? {
            self.objects.delete(&path).await?;
        }
        Ok(path)
    }
}

impl Files {
    /// After an error, the log file is still there.
    fn keep(&self, name: &str) -> io::Result<()> {
        match self.spares.lock().len() {
            0 => fs::create_dir_all(&self.spare_folder)?,
            MOST_SPARES.. => return Err(io::ErrorKind::QuotaExceeded.into()),
            _ => {}
        }
        let spare = self.spare_folder.join(name);
        fs::rename(self.log_folder.join(name), &spare)?;
        match empty(&spare) {
            Ok(()) => self.spares.lock().push(spare),
            Err(_) => drop(fs::remove_file(spare)),
        }
        Ok(())
    }

    fn publish(&self, spare: &path::Path, name: &str, payload: &PutPayload) -> io::Result<()> {
        let mut file = File::options().write(true).open(spare)?;
        payload.iter().try_for_each(|bytes| file.write_all(bytes))?;
        file.sync_all()?;
        fs::hard_link(spare, self.log_folder.join(name))?;
        File::open(&self.log_folder)?.sync_all()
    }
}

/// A crash in the middle of a write leaves a file `NAME#1`, which no listing shows.
fn remove_drafts(partition: &path::Path) {
    let entries = |folder: &path::Path| {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
    };
    let is_draft = |file: &PathBuf| {
        file.extension()
            .is_some_and(|end| end.as_encoded_bytes().contains(&b'#'))
    };
    entries(partition)
        .flat_map(|folder| entries(&folder))
        .filter(is_draft)
        .for_each(|draft| drop(fs::remove_file(draft)));
}

/// Refuses a file that has another name, such as in a backup that was made with hard links.
fn empty(path: &path::Path) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    match std::os::unix::fs::MetadataExt::nlink(&file.metadata()?) {
        1 => file.set_len(0),
        _ => Err(io::ErrorKind::TooManyLinks.into()),
    }
}

#[async_trait]
impl ObjectStore for Recycled {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let name = self
            .name_in_log(path)
            .filter(|_| options.mode == PutMode::Create && options.attributes.is_empty());
        let Some((name, spare)) =
            name.and_then(|name| Some((name, self.files.spares.lock().pop()?)))
        else {
            return self.objects.put_opts(path, payload, options).await;
        };
        let files = self.files.clone();
        let publish = move || {
            let published = files.publish(&spare, &name, &payload);
            fs::remove_file(spare).ok();
            published
        };
        match spawn_blocking(publish).await? {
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

impl fmt::Display for Recycled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.objects, f)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[tokio::test]
    async fn a_file_is_used_again_unless_it_has_another_name() {
        let folder = tempfile::tempdir().unwrap();
        let log = Recycled::new(
            crate::connect::folder(folder.path()).unwrap(),
            folder.path(),
            "p",
        );
        let (path, file) = (
            |n: u8| Path::from(format!("p/wal/{n}")),
            |n: u8| folder.path().join(format!("p/wal/{n}")),
        );
        let put = async |n, text: &'static str| {
            log.put_opts(&path(n), text.into(), PutMode::Create.into())
                .await
        };
        for n in 1..=4 {
            put(n, "a long old batch").await.unwrap();
        }
        // While it is open, no new file can have its number.
        let (kept, backup) = (File::open(file(2)).unwrap(), folder.path().join("backup"));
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
            put(4, "a deposed writer's").await,
            Err(Error::AlreadyExists { .. })
        ));
        let texts = [file(4), file(5), backup].map(|file| fs::read_to_string(file).unwrap());
        assert_eq!(texts, ["a long old batch", "new", "a long old batch"]);
        assert_eq!(log.list(Some(&"p".into())).count().await, 2);
    }
}
