//! `reprise build`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use crate::build::{self, Project};
use crate::config::Flags;
use crate::output::{self, Line};

#[derive(clap::Args)]
pub struct Build {
    /// The project's folder [default: the current folder]
    folder: Option<PathBuf>,
    /// Where to write the component [default: dist/NAME.wasm in the project, where NAME is its
    /// folder's name]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Arguments for the language's compiler
    #[arg(last = true)]
    arguments: Vec<String>,
}

impl Build {
    pub async fn run(self, flags: &Flags) -> Result<()> {
        let project = Project::open(self.folder.as_deref().unwrap_or(".".as_ref()))?;
        let project = Project {
            arguments: self.arguments,
            ..project
        };
        let file = self
            .output
            .unwrap_or_else(|| self.folder.unwrap_or_default().join(project.dist()));
        let build = build::component(&project, &file).await?;
        let mut report = json!({ "file": file.to_string_lossy() });
        let mut line = Line::from("built ").bold(file.display());
        if let Some(build) = build {
            report["build"] = json!(build);
            line = line.dim(format_args!("  build {build}"));
        }
        if flags.json {
            return output::raw(format!("{report}\n"));
        }
        output::progress(line);
        Ok(())
    }
}
