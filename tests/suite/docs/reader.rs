//! Follows a page of the manual, as someone who types what it shows.

use std::fs;
use std::path::PathBuf;

use reprise_tests::{Daemon, Rig};

pub struct Reader {
    rig: Rig,
    folder: PathBuf,
    pub daemon: Option<Daemon>,
}

impl Reader {
    pub fn new() -> Self {
        let rig = Rig::folder();
        Self {
            folder: rig.files.path("").into(),
            rig,
            daemon: None,
        }
    }

    pub fn follow(&mut self, language: &str, block: &str) {
        let source = self.folder.join("src/lib.rs");
        match language {
            "sh" => {
                for line in block.lines() {
                    self.enter(line);
                }
            }
            "rust" => fs::write(source, block).unwrap(),
            "diff" => fs::write(
                &source,
                patched(&fs::read_to_string(&source).unwrap(), block),
            )
            .unwrap(),
            other => panic!("a reader would not know what to do with a block of `{other}`"),
        }
    }

    /// The harness plays the shell's part in `cd` and job control, so that no daemon outlives the
    /// test.
    fn enter(&mut self, line: &str) {
        let cli = self.rig.bare_cli(&[]).within(&self.folder).with_compilers();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["cd", folder] => self.folder.push(folder),
            ["reprise", "serve", "&"] => {
                let serve = cli.args(&["serve", "--listen", "127.0.0.1:0"]);
                self.daemon = Some(Daemon::launch(serve, self.rig.files.clone()));
            }
            ["kill", "-9", "$!"] => self.daemon.take().unwrap().kill(),
            ["kill", "$!"] => {
                self.daemon.take().unwrap().terminate().success();
            }
            _ => {
                let printed = cli.shell(line).succeeds();
                if let Some((_, promised)) = line.split_once("# prints ") {
                    assert_eq!(printed, promised, "{line}");
                }
            }
        }
    }
}

fn patched(source: &str, diff: &str) -> String {
    let without = |sign| {
        diff.lines()
            .filter(|line| !line.starts_with(sign))
            .map(|line| &line[1..])
            .collect::<Vec<_>>()
    };
    let old = without('+').join("\n");
    let new = without('-').join("\n");
    assert_eq!(
        source.matches(&old).count(),
        1,
        "this must fit in one place:\n{diff}"
    );
    source.replace(&old, &new)
}

/// The language and text of each fenced block.
pub fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap())
}
