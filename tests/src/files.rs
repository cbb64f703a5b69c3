//! The folder that a test shares with its steps.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use crate::paths;

/// Steps see it as `/files`.
#[derive(Clone)]
pub struct Files(pub(crate) PathBuf);

impl Files {
    pub fn path(&self, name: &str) -> String {
        paths::text(&self.0.join(name))
    }

    /// Returns the file's path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        let path = self.0.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        paths::text(&path)
    }

    /// A file that does not exist has none.
    pub fn lines(&self, name: &str) -> Vec<String> {
        match fs::read_to_string(self.0.join(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            text => text.unwrap().lines().map(String::from).collect(),
        }
    }

    /// What the steps of `tests/guest` have noted for a run.
    pub fn notes(&self, run: &str) -> Vec<String> {
        self.lines(&format!("{run}.notes"))
    }

    /// Creates an empty file that steps look for.
    pub fn raise(&self, flag: &str) {
        self.write(flag, "");
    }

    pub fn lower(&self, flag: &str) {
        fs::remove_file(self.0.join(flag)).unwrap();
    }
}
