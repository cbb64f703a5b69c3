//! Support for native steps that the compiled languages, Go and Rust, share.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context as _, Result};
use parking_lot::Mutex;

use super::project::{Project, StepCommand};

/// How many step programs one `reprise` process keeps. An old program may have to be restarted
/// while newer ones are being tried.
const KEPT_PROGRAMS: usize = 4;

/// A lock on the folder of each program that this process may still start.
static IN_USE: Mutex<VecDeque<File>> = Mutex::new(VecDeque::new());

/// Returns whether a compiled file contains the text. The linker removes an SDK's marker unless the
/// project has a native step.
pub fn has_marker(file: &Path, marker: &str) -> Result<bool> {
    Ok(String::from_utf8_lossy(&fs::read(file)?).contains(marker))
}

/// Gives the program a path that the next compilation will not overwrite, and removes the programs
/// that no process uses any more.
pub fn keep_program(project: &Project, program: &Path) -> Result<StepCommand> {
    let programs = project.scratch().join("programs");
    fs::create_dir_all(&programs)?;
    for old in fs::read_dir(&programs)? {
        let old = old?.path();
        let is_unused = File::open(&old)?.try_lock().is_ok();
        if is_unused {
            fs::remove_dir_all(&old)
                .with_context(|| format!("cannot remove `{}`", old.display()))?;
        }
    }

    let folder = tempfile::tempdir_in(&programs)?.keep();
    let lock = File::open(&folder)?;
    lock.lock()?;
    let kept = folder.join(format!("{}-steps", project.name()));
    // Both compilers replace their output and never write into it, so a link is as good as a copy.
    if fs::hard_link(program, &kept).is_err() {
        fs::copy(program, &kept).with_context(|| format!("cannot copy `{}`", program.display()))?;
    }
    let mut in_use = IN_USE.lock();
    in_use.push_front(lock);
    in_use.truncate(KEPT_PROGRAMS);

    let kept = kept
        .to_str()
        .context("the project's path is not UTF-8; rename its folder")?;
    Ok(StepCommand {
        command: vec![kept.into()],
        env: Default::default(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_programs_are_kept_and_old_ones_are_removed() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("go.mod"), "").unwrap();
        let project = Project::open(folder.path()).unwrap();
        let output = folder.path().join("output");
        let mut kept = Vec::new();
        for number in 0..3 * KEPT_PROGRAMS {
            fs::write(&output, number.to_string()).unwrap();
            kept.push(keep_program(&project, &output).unwrap().command.remove(0));
            fs::remove_file(&output).unwrap();
        }
        for (number, path) in kept.iter().enumerate().rev().take(KEPT_PROGRAMS) {
            assert_eq!(fs::read_to_string(path).unwrap(), number.to_string());
        }
        assert!(!Path::new(&kept[0]).exists());
    }
}
