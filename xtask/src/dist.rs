//! `cargo xtask dist`: packs a release as `dist/reprise-VERSION-TARGET.tar.gz`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::process::{Run, command};
use crate::{paths, python, tools};

const PAPERS: [&str; 5] = [
    "LICENSE-APACHE",
    "LICENSE-MIT",
    "README.md",
    "ARCHITECTURE.md",
    "docs",
];

/// Each shell, and the file name that it looks for.
const COMPLETIONS: [(&str, &str); 5] = [
    ("bash", "reprise.bash"),
    ("elvish", "reprise.elv"),
    ("fish", "reprise.fish"),
    ("powershell", "_reprise.ps1"),
    ("zsh", "_reprise"),
];

pub fn run() -> Result<()> {
    let binary = tools::release_host()?;
    let version = command(&binary).arg("--version").read()?;
    let version = version
        .strip_prefix("reprise ")
        .with_context(|| format!("{} is not reprise", binary.display()))?;
    let name = format!(
        "reprise-{version}-{}",
        command("rustc").args(["--print", "host-tuple"]).read()?
    );

    let stage = paths::target().join("archive");
    if stage.exists() {
        fs::remove_dir_all(&stage)?;
    }
    gather(&binary, &stage.join(&name))?;

    // The archive gets its name only once it is whole.
    let dist = paths::root().join("dist");
    let partial = dist.join(".partial");
    let archive = dist.join(format!("{name}.tar.gz"));
    fs::create_dir_all(&dist)?;
    command("tar")
        .args(anonymous_owner())
        .arg("-czf")
        .arg(&partial)
        .arg("-C")
        .arg(&stage)
        .arg(&name)
        .run()?;
    fs::rename(partial, &archive)?;
    println!("{}", archive.display());
    Ok(())
}

fn gather(binary: &Path, folder: &Path) -> Result<()> {
    let completions = folder.join("completions");
    fs::create_dir_all(&completions)?;
    fs::copy(binary, folder.join("reprise"))?;
    command("cp").arg("-R").args(PAPERS).arg(folder).run()?;
    // Users who have no Rust cannot build this themselves.
    let bundled = folder.join("bundled");
    fs::create_dir(&bundled)?;
    command("cp")
        .arg("-R")
        .arg(python::pydantic()?)
        .arg(&bundled)
        .run()?;
    for (shell, file) in COMPLETIONS {
        fs::write(
            completions.join(file),
            command(binary).args(["completions", shell]).read()? + "\n",
        )?;
    }
    Ok(())
}

/// Otherwise, when root unpacks it, the binary belongs to whoever has the builder's user id.
fn anonymous_owner() -> [&'static str; 3] {
    if cfg!(target_os = "macos") {
        ["--uid=0", "--gid=0", "--numeric-owner"]
    } else {
        ["--owner=0", "--group=0", "--numeric-owner"]
    }
}
