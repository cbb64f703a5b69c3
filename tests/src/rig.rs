//! What one test owns: a store, and a folder for its files.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::azure::{AZURITE, Azurite};
use crate::s3::{BUCKET, Bucket};
use crate::{Cli, Daemon, Files, paths};

pub struct Rig {
    pub files: Files,
    store: Store,
    home: TempDir,
}

enum Store {
    Folder(PathBuf),
    Prefix(&'static Bucket, String),
    /// A prefix in the container on Azurite.
    Azure(String),
}

fn unique_prefix(home: &TempDir) -> String {
    home.path().file_name().unwrap().to_string_lossy().into()
}

impl Rig {
    pub fn folder() -> Self {
        Self::new(|home| Store::Folder(home.path().join("store")))
    }

    pub fn s3() -> Self {
        Self::in_bucket(&BUCKET)
    }

    pub fn azure() -> Self {
        Self::new(|home| Store::Azure(unique_prefix(home)))
    }

    pub fn in_bucket(bucket: &'static Bucket) -> Self {
        Self::new(|home| Store::Prefix(bucket, unique_prefix(home)))
    }

    fn new(store: impl FnOnce(&TempDir) -> Store) -> Self {
        let home = tempfile::Builder::new()
            .prefix("reprise-test-")
            .rand_bytes(12)
            .tempdir()
            .unwrap();
        let files = Files(home.path().join("files"));
        fs::create_dir(&files.0).unwrap();
        Self {
            files,
            store: store(&home),
            home,
        }
    }

    /// As `--store` takes it.
    pub fn store(&self) -> String {
        match &self.store {
            Store::Folder(folder) => paths::text(folder),
            Store::Prefix(bucket, prefix) => format!("s3://{}/{prefix}", bucket.name),
            Store::Azure(prefix) => format!("az://{}/{prefix}", Azurite::CONTAINER),
        }
    }

    /// Writes an object into the store, without the host.
    pub fn put_object(&self, key: &str, contents: impl AsRef<[u8]>) {
        match &self.store {
            Store::Folder(folder) => {
                Files(folder.clone()).write(key, contents);
            }
            Store::Prefix(bucket, prefix) => bucket
                .put(&format!("{prefix}/{key}"), contents.as_ref())
                .unwrap(),
            Store::Azure(prefix) => AZURITE.put(&format!("{prefix}/{key}"), contents.as_ref()),
        }
    }

    /// A `reprise` command that is told of no store. Its home and working folder are the rig's.
    pub fn bare_cli(&self, arguments: &[&str]) -> Cli {
        Cli::new(self.home.path()).args(arguments)
    }

    /// A `reprise` command on this store.
    pub fn cli(&self, arguments: &[&str]) -> Cli {
        let cli = self.bare_cli(arguments).env("REPRISE_STORE", &self.store());
        match &self.store {
            Store::Folder(_) => cli,
            Store::Prefix(bucket, _) => bucket
                .variables
                .iter()
                .fold(cli, |cli, (name, value)| cli.env(name, value)),
            Store::Azure(_) => AZURITE.configure(cli),
        }
    }

    /// The value of `--mount` that gives steps the rig's [`Files`].
    pub fn mount(&self) -> String {
        format!("{}:/files", paths::text(&self.files.0))
    }

    /// Starts a daemon, and deploys a component.
    pub fn serve(&self, component: &str) -> Daemon {
        self.serve_with(component, &[])
    }

    /// The same, with more flags for `reprise serve`.
    pub fn serve_with(&self, component: &str, flags: &[&str]) -> Daemon {
        let daemon = self.daemon(flags);
        daemon.deploy(component);
        daemon
    }

    /// Starts a daemon on the store as it is.
    pub fn daemon(&self, flags: &[&str]) -> Daemon {
        let serve = self.cli(&["serve", "--listen", "127.0.0.1:0", "--mount", &self.mount()]);
        Daemon::launch(serve.args(flags), self.files.clone())
    }
}
