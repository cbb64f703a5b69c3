//! Computes a project's component name and build id. Neither needs a compiler.

use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result};
use reprise_core::{BuildId, Digest, Name, json};

use super::language::Language;
use super::project::Project;
use super::{go, sources};
use crate::input;

/// Manifests and lock files are part of the build, wherever they are in the project.
const PACKAGE_FILES: [&str; 16] = [
    "Cargo.lock",
    "Cargo.toml",
    "bun.lock",
    "go.mod",
    "go.sum",
    "package-lock.json",
    "package.json",
    "pdm.lock",
    "pnpm-lock.yaml",
    "poetry.lock",
    "pylock.toml",
    "pyproject.toml",
    "requirements.lock",
    "requirements.txt",
    "uv.lock",
    "yarn.lock",
];

/// Tests are not part of the build. A worker's image often leaves them out, and must still have the
/// same build id.
const TEST_FOLDERS: [&str; 4] = ["test", "tests", "__tests__", "testdata"];

/// `pip install .` copies the sources to `build/lib`, and coverage reports contain scripts.
const TOOL_OUTPUT: [&str; 2] = ["build/lib", "coverage"];

/// Hashes the project's code, manifests, lock files and build arguments. The result is the same on
/// every machine.
pub fn build_id(project: &Project) -> Result<BuildId> {
    let mut listing = format!("{:?}\n", project.arguments);
    for file in sources::under(&project.folder) {
        let file = file?.into_path();
        let name = file.strip_prefix(&project.folder)?;
        if !is_part_of_build(name, project.language) {
            continue;
        }
        let mut contents =
            fs::read(&file).with_context(|| format!("cannot read `{}`", file.display()))?;
        // Git may change the line endings when it checks the project out.
        contents.retain(|&byte| byte != b'\r');
        listing += &format!("{} {name:?}\n", Digest::of(&contents));
    }
    Ok(BuildId::of(listing.as_bytes()))
}

/// `path` is relative to the project's folder.
fn is_part_of_build(path: &Path, language: Language) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_in_test_folder = path
        .iter()
        .any(|folder| TEST_FOLDERS.iter().any(|tests| folder == *tests));
    if is_in_test_folder || is_test_file(&name) {
        return false;
    }
    if TOOL_OUTPUT.iter().any(|folder| path.starts_with(folder)) {
        return false;
    }
    if PACKAGE_FILES.contains(&&*name) {
        return true;
    }
    match path.extension().and_then(|extension| extension.to_str()) {
        // Outside `src`, such a file is probably a local setting, or something that a step wrote.
        Some("json" | "toml") => path.starts_with("src"),
        Some(extension) => language.extensions().contains(&extension),
        None => false,
    }
}

fn is_test_file(name: &str) -> bool {
    let is_python_test =
        name == "conftest.py" || (name.starts_with("test_") && name.ends_with(".py"));
    is_python_test
        || ["_test.py", "_test.go", ".test.", ".spec."]
            .iter()
            .any(|marker| name.contains(marker))
}

/// Returns the default name of the project's component. The project's code may choose another.
pub fn component_name(project: &Project) -> Result<Name> {
    let read = |file: &str| input::read_text(&project.folder.join(file));
    let from_toml = |file: &str, table: &str| -> Result<Option<String>> {
        let document: toml::Table = input::parse_toml(Path::new(file), &read(file)?)?;
        Ok(document
            .get(table)
            .and_then(|table| table.get("name")?.as_str())
            .map(String::from))
    };
    let name = match project.language {
        Language::Rust => from_toml("Cargo.toml", "package")?,
        Language::Python => from_toml("pyproject.toml", "project")?,
        Language::Typescript => {
            let package: serde_json::Value =
                json::decode_input(&read("package.json")?).context("`package.json`")?;
            package["name"].as_str().map(String::from)
        }
        Language::Go => {
            let manifest = read("go.mod")?;
            let module = manifest
                .lines()
                .find_map(|line| line.strip_prefix("module")?.split_whitespace().next());
            module.map(|path| go::component_name(path.trim_matches('"')).into())
        }
        Language::C | Language::Kotlin => None,
    };
    let name = name.with_context(|| {
        format!(
            "cannot find the name of the project in `{}`",
            project.folder.display()
        )
    })?;
    Ok(name.parse()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::embedded::write;

    fn id_of(files: &[(&str, &str)]) -> BuildId {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in [("pyproject.toml", ""), ("src/app.py", "a = 1\n")]
            .iter()
            .chain(files)
        {
            write(&folder.path().join(name), text.as_bytes()).unwrap();
        }
        build_id(&Project::open(folder.path()).unwrap()).unwrap()
    }

    #[test]
    fn code_and_lock_files_change_the_build_id() {
        for file in [
            ("src/app.py", "a = 2\n"),
            ("src/more.py", ""),
            ("uv.lock", ""),
            ("src/prices.json", "{}"),
        ] {
            assert_ne!(id_of(&[file]), id_of(&[]), "{file:?}");
        }
    }

    #[test]
    fn tests_settings_and_line_endings_do_not_change_the_build_id() {
        let names = [
            "tests/helper.py",
            "test_app.py",
            "reprise.toml",
            "README.md",
            "out.json",
            ".venv/lib/x.py",
        ];
        assert_eq!(id_of(&names.map(|name| (name, "x"))), id_of(&[]));
        assert_eq!(
            id_of(&[
                ("env/pyvenv.cfg", ""),
                ("env/lib/x.py", ""),
                ("build/lib/app.py", "")
            ]),
            id_of(&[])
        );
        assert_eq!(id_of(&[("src/app.py", "a = 1\r\n")]), id_of(&[]));
    }
}
