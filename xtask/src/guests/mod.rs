//! `cargo xtask guests`: builds components. Each is kept in the cache under a hash of its sources.

pub mod rust;

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::{paths, tools};

struct Guest {
    name: &'static str,
    /// The folder that gets `NAME.wasm`.
    dist: &'static str,
    /// All the files and folders that it is made from, its recipe too.
    sources: &'static [&'static str],
    /// Writes the component to the given path.
    build: fn(&Path) -> Result<()>,
}

const GUESTS: &[Guest] = &[
    Guest {
        name: "rust",
        dist: "guest-examples/dist",
        sources: &["guest-examples/rust", "sdk/rust", "wit", "xtask/src/guests/rust.rs"],
        build: rust::examples,
    },
    Guest { name: "test-v1", dist: "tests/guest/dist", sources: TEST_SOURCES, build: rust::test_v1 },
    Guest { name: "test-v2", dist: "tests/guest/dist", sources: TEST_SOURCES, build: rust::test_v2 },
];

const TEST_SOURCES: &[&str] = &["tests/guest", "sdk/rust", "wit", "xtask/src/guests/rust.rs"];

/// What tools leave among the sources, beside hidden files.
const NOT_SOURCES: [&str; 4] = ["target", "dist", "node_modules", "__pycache__"];

const KEEP_BUILDS_FOR: Duration = Duration::from_hours(7 * 24);

/// Builds the guests with these names, or all if there are none.
pub fn build(names: &[&str]) -> Result<()> {
    let known: Vec<_> = GUESTS.iter().map(|guest| guest.name).collect();
    if let Some(unknown) = names.iter().find(|name| !known.contains(name)) {
        bail!("there is no guest `{unknown}`; choose from {}", known.join(", "));
    }
    for guest in GUESTS.iter().filter(|guest| names.is_empty() || names.contains(&guest.name)) {
        guest.refresh().with_context(|| format!("cannot build the guest `{}`", guest.name))?;
    }
    Ok(())
}

impl Guest {
    fn refresh(&self) -> Result<()> {
        let builds = paths::cache().join("guests").join(self.name);
        let _lock = tools::lock(&format!("guest-{}", self.name))?;
        fs::create_dir_all(&builds)?;
        forget_old(&builds)?;

        let build = builds.join(format!("{:016x}.wasm", self.hash()?));
        let up_to_date = build.exists();
        if !up_to_date {
            let unfinished = builds.join("unfinished.wasm");
            (self.build)(&unfinished)?;
            fs::rename(unfinished, &build)?;
        }

        let output = format!("{}/{}.wasm", self.dist, self.name);
        fs::create_dir_all(paths::root().join(self.dist))?;
        fs::copy(build, paths::root().join(&output))?;
        eprintln!("{output}: {}", if up_to_date { "up to date" } else { "built" });
        Ok(())
    }

    fn hash(&self) -> Result<u64> {
        let mut hasher = DefaultHasher::new();
        self.sources.iter().try_for_each(|source| hash_tree(&paths::root().join(source), &mut hasher))?;
        Ok(hasher.finish())
    }
}

fn hash_tree(path: &Path, hasher: &mut DefaultHasher) -> Result<()> {
    path.file_name().hash(hasher);
    if !path.is_dir() {
        fs::read(path).with_context(|| format!("cannot read {}", path.display()))?.hash(hasher);
        return Ok(());
    }
    let mut names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect::<Result<Vec<_>>>()?;
    names.retain(|name| !name.to_string_lossy().starts_with('.') && NOT_SOURCES.iter().all(|other| name != other));
    names.sort();
    names.iter().try_for_each(|name| hash_tree(&path.join(name), hasher))
}

fn forget_old(builds: &Path) -> Result<()> {
    for entry in fs::read_dir(builds)? {
        let entry = entry?;
        if entry.metadata()?.modified()?.elapsed().is_ok_and(|age| age > KEEP_BUILDS_FOR) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
