//! `reprise new`.

use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Result, ensure};

use crate::build::embedded::{self, EmbeddedFile};
use crate::build::{Language, Project};
use crate::output::describe::shell_word;
use crate::output::{self, Line};

const PLACEHOLDER: &str = "__name__";

#[derive(clap::Args)]
pub struct New {
    /// The folder to create. The component is named after it
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// The language to write workflows in
    #[arg(long = "lang", value_name = "LANGUAGE", ignore_case = true)]
    language: Language,
    /// Where steps run [default: wasm]
    #[arg(long, value_name = "PLACE", ignore_case = true)]
    steps: Option<Steps>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Steps {
    /// In the sandbox, with only HTTP, mounted folders and variables
    Wasm,
    /// In the language's own runtime, with any library and no sandbox
    Native,
}

impl New {
    pub fn run(self) -> Result<()> {
        let name = project_name(&self.folder)?;
        let is_free = match fs::read_dir(&self.folder) {
            Ok(mut entries) => entries.next().is_none(),
            Err(_) => !self.folder.exists(),
        };
        ensure!(
            is_free,
            "`{}` exists and is not an empty folder; choose another name",
            self.folder.display()
        );

        let mut files = embedded::files(&format!("sdk/templates/{}", self.language.name()))?;
        if self.steps == Some(Steps::Native) {
            ensure!(
                self.language.has_native_steps(),
                "{}",
                self.language.native_steps_hint()
            );
            // These come later, so they replace the files of the same name.
            files.extend(embedded::files(&format!(
                "sdk/templates/{}-native",
                self.language.name()
            ))?);
        }
        for EmbeddedFile { path, bytes } in files {
            let text = str::from_utf8(&bytes)?.replace(PLACEHOLDER, &name);
            embedded::write(
                &self
                    .folder
                    .join(real_name(&path).replace(PLACEHOLDER, &name)),
                text.as_bytes(),
            )?;
        }
        let project = Project::open(&self.folder)?;
        project.unpack_sdk()?;

        output::progress(Line::from("created ").bold(&name).plain(". Try it:"));
        let next_steps = [
            format!("cd {}", shell_word(&self.folder.to_string_lossy())),
            "reprise build".into(),
            format!(
                r#"reprise run {} hello --input '"Ada"'"#,
                project.dist().display()
            ),
        ];
        for command in next_steps {
            output::progress(Line::indent(1).plain(command));
        }
        if self.steps.is_none() && self.language.has_native_steps() {
            output::note(
                "its steps run in WebAssembly; \
                 for steps that can use any library, give --steps native",
            );
        }
        Ok(())
    }
}

/// The name goes into source code and manifests, so it must be a valid package name in every
/// language.
fn project_name(folder: &Path) -> Result<String> {
    let name = path::absolute(folder)?
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let is_word = |word: &str| {
        !word.is_empty()
            && word
                .bytes()
                .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
    };
    ensure!(
        name.starts_with(char::is_alphabetic) && name.split(['-', '_']).all(is_word),
        "`{name}` cannot name a project; \
         begin with a letter, and use a-z, 0-9, - and _, like my-shop"
    );
    ensure!(
        name != "reprise",
        "`reprise` is the name of the SDK; choose another"
    );
    Ok(name)
}

/// Some template files have another name in the repository, so that Git, Cargo and Go ignore them.
fn real_name(path: &str) -> &str {
    if path == "gitignore" {
        ".gitignore"
    } else {
        path.strip_suffix(".in").unwrap_or(path)
    }
}
