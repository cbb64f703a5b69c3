//! `reprise new`.

use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::{Result, ensure};

use crate::build::{Language, Project, embedded};
use crate::output::describe::shell_word;
use crate::output::{self, Line};

const PLACEHOLDER: &str = "__name__";

#[derive(clap::Args)]
pub struct New {
    /// The folder to make. The component is named after it
    #[arg(value_name = "NAME")]
    folder: PathBuf,
    /// The language to write workflows in
    #[arg(long = "lang", value_name = "LANGUAGE", ignore_case = true)]
    language: Language,
}

impl New {
    pub fn run(self) -> Result<()> {
        let name = project_name(&self.folder)?;
        let is_free = fs::read_dir(&self.folder).map_or(!self.folder.exists(), |mut entries| entries.next().is_none());
        ensure!(is_free, "`{}` exists and is not an empty folder; choose another name", self.folder.display());

        for (path, bytes) in embedded::files(&format!("templates/{}", self.language.name())) {
            let text = str::from_utf8(bytes)?.replace(PLACEHOLDER, &name);
            embedded::write(&self.folder.join(real_name(path).replace(PLACEHOLDER, &name)), text.as_bytes())?;
        }
        let project = Project::open(&self.folder)?;
        project.unpack_sdk()?;

        output::progress(Line::from("created ").bold(&name).plain(". Try it:"));
        let next_steps = [
            format!("cd {}", shell_word(&self.folder.to_string_lossy())),
            "reprise build".into(),
            format!(r#"reprise run {} hello --input '"Ada"'"#, project.dist().display()),
        ];
        next_steps.into_iter().for_each(|command| output::progress(Line::indent(1).plain(command)));
        Ok(())
    }
}

/// The name goes into source code and manifests, so it must be one that every language takes for a package.
fn project_name(folder: &Path) -> Result<String> {
    let name = path::absolute(folder)?.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let is_word = |word: &str| !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'));
    ensure!(
        name.starts_with(char::is_alphabetic) && name.split(['-', '_']).all(is_word),
        "`{name}` cannot name a project; begin with a letter, and use a-z, 0-9, - and _, like my-shop"
    );
    ensure!(name != "reprise", "`reprise` is the name of the SDK; choose another");
    Ok(name)
}

/// Templates disguise the files that Git, Cargo and Go would act on.
fn real_name(path: &str) -> &str {
    if path == "gitignore" { ".gitignore" } else { path.strip_suffix(".in").unwrap_or(path) }
}
