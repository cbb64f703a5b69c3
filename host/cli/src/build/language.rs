//! The languages that `new` and `build` know.

use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result};
use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Language {
    Rust,
    Python,
    #[value(aliases = ["ts", "javascript", "js"])]
    Typescript,
    Go,
    C,
}

impl Language {
    /// Finds a project's language by the files at its top.
    pub fn of(folder: &Path) -> Result<Self> {
        let entries =
            fs::read_dir(folder).with_context(|| format!("cannot open `{}`", folder.display()))?;
        let names: Vec<_> = entries
            .flatten()
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .collect();
        let mut languages = Self::value_variants().iter().copied();
        languages.find(|language| names.iter().any(|name| language.is_marked_by(name))).with_context(|| {
            let markers: Vec<_> = Self::value_variants().iter().map(|language| language.marker()).collect();
            let (folder, markers) = (folder.display(), markers.join(", "));
            format!("`{folder}` is not a project: it has none of {markers}; make one with `reprise new NAME --lang LANGUAGE`")
        })
    }

    /// Its folder in `sdk` and in `sdk/templates`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Python => "python",
            Self::Typescript => "typescript",
            Self::Go => "go",
            Self::C => "c",
        }
    }

    /// Of the files that a build reads.
    pub fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::Rust => &["rs", "toml"],
            Self::Python => &["py", "toml"],
            Self::Typescript => &["ts", "tsx", "mts", "cts", "js", "jsx", "mjs", "cjs", "json"],
            Self::Go => &["go", "mod"],
            Self::C => &["c", "h"],
        }
    }

    /// Whether a step process loads the project's sources each time that it starts.
    pub fn is_interpreted(self) -> bool {
        matches!(self, Self::Python | Self::Typescript)
    }

    pub fn how_to_go_native(self) -> &'static str {
        match self {
            Self::Rust => "declare one with `#[step(native)]`",
            Self::Python => r#"add `steps = "native"` under `[tool.reprise]` in pyproject.toml"#,
            Self::Typescript => r#"add `"reprise": {"steps": "native"}` to package.json"#,
            Self::Go => "declare one with the option `reprise.Native()`",
            Self::C => "C has no native steps; use a queue and an outside worker",
        }
    }

    fn marker(self) -> &'static str {
        match self {
            Self::Rust => "Cargo.toml",
            Self::Python => "pyproject.toml",
            Self::Typescript => "package.json",
            Self::Go => "go.mod",
            Self::C => "*.c",
        }
    }

    fn is_marked_by(self, file: &str) -> bool {
        self.marker()
            .strip_prefix('*')
            .map_or(file == self.marker(), |extension| file.ends_with(extension))
    }
}
