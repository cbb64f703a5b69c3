//! Follows each section of the manual that is headed "Recipe", in an empty folder beside a daemon.

use std::fs;
use std::path::PathBuf;

use reprise_tests::{Cli, Daemon, Process, Rig, assert_mentions, checkout};

use super::pages_in;
use super::reader::blocks;

struct Session {
    folder: PathBuf,
    /// The commands that ended in `&`. They are stopped before the daemon is.
    jobs: Vec<Process>,
    daemon: Daemon,
    rig: Rig,
}

impl Session {
    fn new() -> Self {
        let rig = Rig::folder();
        Self {
            folder: rig.files.path("").into(),
            jobs: Vec::new(),
            daemon: rig.daemon(&[]),
            rig,
        }
    }

    fn follow(&mut self, recipe: &str) {
        for (language, block) in blocks(recipe) {
            if language == "sh" {
                for line in block.replace("\\\n", "").lines() {
                    self.enter(line);
                }
            } else if let Some(name) = file_name(block) {
                let path = self.folder.join(name);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, block).unwrap();
            }
        }
    }

    fn enter(&mut self, line: &str) {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["cd", folder] => self.folder.push(folder),
            ["reprise", ref arguments @ .., "&"] => {
                self.jobs.push(self.cli().args(arguments).spawn());
            }
            _ => {
                let printed = self.cli().shell(line).succeeds();
                if let Some((_, promised)) = line.split_once("# prints ") {
                    assert_mentions(printed, &[promised]);
                }
            }
        }
    }

    fn cli(&self) -> Cli {
        let url = self.daemon.url().unwrap();
        let cli = self.rig.bare_cli(&[]).within(&self.folder).with_compilers();
        cli.env("REPRISE_SERVER", &url).env("NO_PROXY", "127.0.0.1")
    }
}

/// A block is a file if its first line is a comment with only the file's name.
fn file_name(block: &str) -> Option<&str> {
    let line = block.lines().next()?;
    let name = line.strip_prefix("# ").or(line.strip_prefix("// "))?;
    if name.contains(' ') || !name.contains('.') {
        return None;
    }
    Some(name)
}

#[test]
fn every_recipe_does_what_it_says() {
    let mut recipes = Vec::new();
    for page in pages_in(&checkout().join("docs")) {
        let text = fs::read_to_string(&page).unwrap();
        for section in text.split("\n## ").filter(|it| it.starts_with("Recipe")) {
            let title = section.lines().next().unwrap();
            let name = format!("{}: {title}", page.file_name().unwrap().display());
            assert!(section.contains("# prints "), "{name} promises nothing");
            recipes.push((name, section.to_owned()));
        }
    }
    assert!(!recipes.is_empty());
    std::thread::scope(|scope| {
        for (name, recipe) in &recipes {
            // A panic shows the thread's name.
            let thread = std::thread::Builder::new().name(name.clone());
            thread
                .spawn_scoped(scope, || Session::new().follow(recipe))
                .unwrap();
        }
    });
}
