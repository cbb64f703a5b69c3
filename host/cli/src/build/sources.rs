//! Lists a project's source files, without the files that tools generate.

use std::path::Path;

use walkdir::{DirEntry, WalkDir};

const BUILD_OUTPUT: [&str; 5] = ["target", "dist", "node_modules", "__pycache__", "venv"];

/// Returns the files in a folder and its subfolders, sorted by name. It skips hidden files and
/// build output.
pub fn under(folder: &Path) -> impl Iterator<Item = walkdir::Result<DirEntry>> + use<> {
    let entries = WalkDir::new(folder).sort_by_file_name().into_iter();
    let entries = entries.filter_entry(|entry| entry.depth() == 0 || is_source(entry));
    entries.filter(|entry| !entry.as_ref().is_ok_and(|entry| entry.file_type().is_dir()))
}

fn is_source(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    // A Python virtual environment can have any name.
    let is_output = entry.file_type().is_dir()
        && (BUILD_OUTPUT.contains(&&*name) || entry.path().join("pyvenv.cfg").exists());
    !name.starts_with('.') && !is_output
}
