//! The languages that `new` and `build` know.

use std::fs;
use std::path::Path;

use anyhow::{Context as _, Result, bail};
use clap::ValueEnum;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Language {
    Rust,
    Python,
    #[value(aliases = ["ts", "javascript", "js"])]
    Typescript,
    Go,
    C,
    Kotlin,
}

impl Language {
    /// Detects a project's language from the files in its top folder.
    pub fn of(folder: &Path) -> Result<Self> {
        let entries =
            fs::read_dir(folder).with_context(|| format!("cannot open `{}`", folder.display()))?;
        let names: Vec<_> = entries
            .flatten()
            .map(|entry| entry.file_name().to_string_lossy().into_owned())
            .collect();
        let languages = Self::value_variants();
        for &language in languages {
            if names.iter().any(|name| language.is_marked_by(name)) {
                return Ok(language);
            }
        }
        let markers: Vec<_> = languages.iter().map(|language| language.marker()).collect();
        bail!(
            "`{}` is not a project: it has none of {}; \
             make one with `reprise new NAME --lang LANGUAGE`",
            folder.display(),
            markers.join(", ")
        )
    }

    /// Returns the name of the language's folder in `sdk` and in `sdk/templates`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rust => "rust",
            Self::Python => "python",
            Self::Typescript => "typescript",
            Self::Go => "go",
            Self::C => "c",
            Self::Kotlin => "kotlin",
        }
    }

    /// Returns the extensions of the files that a build reads.
    pub fn extensions(self) -> &'static [&'static str] {
        match self {
            Self::Rust => &["rs", "toml"],
            Self::Python => &["py", "toml"],
            Self::Typescript => &["ts", "tsx", "mts", "cts", "js", "jsx", "mjs", "cjs", "json"],
            Self::Go => &["go", "mod"],
            Self::C => &["c", "h"],
            Self::Kotlin => &["kt", "klib"],
        }
    }

    /// Returns whether a step process loads the project's sources each time that it starts.
    pub fn is_interpreted(self) -> bool {
        matches!(self, Self::Python | Self::Typescript)
    }

    pub fn has_native_steps(self) -> bool {
        !matches!(self, Self::C | Self::Kotlin)
    }

    /// Tells the user how to get native steps in this language.
    pub fn native_steps_hint(self) -> &'static str {
        match self {
            Self::Rust => "declare one with `#[step(native)]`",
            Self::Python => r#"add `steps = "native"` under `[tool.reprise]` in pyproject.toml"#,
            Self::Typescript => r#"add `"reprise": {"steps": "native"}` to package.json"#,
            Self::Go => "declare one with the option `reprise.Native()`",
            Self::C => "C has no native steps; use a queue and an outside worker",
            Self::Kotlin => "Kotlin has no native steps; use a queue and an outside worker",
        }
    }

    /// Returns the file that identifies a project in this language.
    fn marker(self) -> &'static str {
        match self {
            Self::Rust => "Cargo.toml",
            Self::Python => "pyproject.toml",
            Self::Typescript => "package.json",
            Self::Go => "go.mod",
            Self::C => "*.c",
            Self::Kotlin => "*.kt",
        }
    }

    fn is_marked_by(self, file: &str) -> bool {
        match self.marker().strip_prefix('*') {
            Some(extension) => file.ends_with(extension),
            None => file == self.marker(),
        }
    }
}
