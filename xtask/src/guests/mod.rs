//! `cargo xtask guests`: builds components with `reprise build`. Each is kept in the cache under a
//! hash of its sources.

pub mod rust;
#[path = "../../../host/cli/src/build/sources.rs"]
mod sources;

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::process::{Run, command};
use crate::{paths, tools};

struct Guest {
    name: &'static str,
    language: &'static str,
    project: &'static str,
    /// For its compiler.
    arguments: &'static [&'static str],
    /// The folder that gets `NAME.wasm`.
    dist: &'static str,
}

const GUESTS: &[Guest] = &[
    Guest::example("rust", "rust", "guest-examples/rust"),
    Guest::example("python", "python", "guest-examples/python"),
    Guest::example("js", "typescript", "guest-examples/typescript"),
    Guest::example("go", "go", "guest-examples/go"),
    Guest {
        arguments: &["-Werror"],
        ..Guest::example("c", "c", "guest-examples/c")
    },
    Guest {
        arguments: &["--features", "native"],
        ..Guest::example("rust-native", "rust", "guest-examples/rust")
    },
    Guest {
        arguments: &["--steps", "native"],
        ..Guest::example("python-native", "python", "guest-examples/python")
    },
    Guest {
        arguments: &["--steps", "native"],
        ..Guest::example("js-native", "typescript", "guest-examples/typescript")
    },
    Guest {
        arguments: &["-tags", "native"],
        ..Guest::example("go-native", "go", "guest-examples/go")
    },
    Guest::for_tests("test-v1", &[]),
    Guest::for_tests("test-v2", &["--features", "v2"]),
];

const KEEP_BUILDS_FOR: Duration = Duration::from_hours(7 * 24);

/// Builds the guests with these names, or all if there are none.
pub fn build(names: &[&str]) -> Result<()> {
    let known: Vec<_> = GUESTS.iter().map(|guest| guest.name).collect();
    if let Some(unknown) = names.iter().find(|name| !known.contains(name)) {
        bail!(
            "there is no guest `{unknown}`; choose from {}",
            known.join(", ")
        );
    }
    for guest in GUESTS
        .iter()
        .filter(|guest| names.is_empty() || names.contains(&guest.name))
    {
        guest
            .refresh()
            .with_context(|| format!("cannot build the guest `{}`", guest.name))?;
    }
    Ok(())
}

impl Guest {
    const fn example(name: &'static str, language: &'static str, project: &'static str) -> Self {
        Self {
            name,
            language,
            project,
            arguments: &[],
            dist: "guest-examples/dist",
        }
    }

    const fn for_tests(name: &'static str, arguments: &'static [&'static str]) -> Self {
        Self {
            name,
            language: "rust",
            project: "tests/guest",
            arguments,
            dist: "tests/guest/dist",
        }
    }

    fn refresh(&self) -> Result<()> {
        let builds = paths::cache().join("guests").join(self.name);
        let _lock = tools::lock(&format!("guest-{}", self.name))?;
        fs::create_dir_all(&builds)?;
        forget_old(&builds)?;

        let build = builds.join(format!("{:016x}.wasm", self.hash()?));
        let up_to_date = build.exists();
        if !up_to_date {
            let unfinished = builds.join("unfinished.wasm");
            self.build(&unfinished)?;
            fs::rename(unfinished, &build)?;
        }

        let output = format!("{}/{}.wasm", self.dist, self.name);
        fs::create_dir_all(paths::root().join(self.dist))?;
        fs::copy(build, paths::root().join(&output))?;
        eprintln!(
            "{output}: {}",
            if up_to_date { "up to date" } else { "built" }
        );
        Ok(())
    }

    fn build(&self, output: &Path) -> Result<()> {
        let mut reprise = command(tools::host()?);
        reprise
            .env("REPRISE_TOOLS", paths::tools())
            .env("CARGO_TARGET_DIR", rust::target_folder());
        reprise
            .args(["build", self.project, "--output"])
            .arg(output)
            .arg("--")
            .args(self.arguments)
            .run()?;
        let unpacked = paths::root().join(self.project).join(".reprise-sdk");
        ensure!(
            hash(&unpacked, &self.sdk())? == hash(&paths::root(), &self.sdk())?,
            "the binary carries another SDK than this checkout has; unset REPRISE_BIN, or build it \
             again"
        );
        Ok(())
    }

    fn sdk(&self) -> [String; 2] {
        ["wit".into(), format!("sdk/{}", self.language)]
    }

    fn hash(&self) -> Result<u64> {
        let own = [self.project.into(), "host/cli/src/build".into()];
        hash(&paths::root(), &[self.sdk(), own].concat())
    }
}

/// Of the names and contents of the sources at these paths. One that does not exist is empty: C has
/// no SDK.
fn hash(root: &Path, folders: &[String]) -> Result<u64> {
    let mut hasher = DefaultHasher::new();
    let folders = folders
        .iter()
        .map(|folder| root.join(folder))
        .filter(|folder| folder.exists());
    for file in folders.flat_map(|folder| sources::under(&folder)) {
        let file = file?.into_path();
        file.strip_prefix(root)?.hash(&mut hasher);
        fs::read(&file)
            .with_context(|| format!("cannot read {}", file.display()))?
            .hash(&mut hasher);
    }
    Ok(hasher.finish())
}

fn forget_old(builds: &Path) -> Result<()> {
    for entry in fs::read_dir(builds)? {
        let entry = entry?;
        if entry
            .metadata()?
            .modified()?
            .elapsed()
            .is_ok_and(|age| age > KEEP_BUILDS_FOR)
        {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
