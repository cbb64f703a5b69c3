//! The manual: its commands work as it says, and its links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use reprise_tests::{Daemon, Rig, assert_mentions, checkout};

/// Someone who types what a page shows.
struct Reader {
    rig: Rig,
    folder: PathBuf,
    daemon: Option<Daemon>,
}

impl Reader {
    fn new() -> Self {
        let rig = Rig::folder();
        Self {
            folder: rig.files.path("").into(),
            rig,
            daemon: None,
        }
    }

    fn follow(&mut self, language: &str, block: &str) {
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
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .map(|block| block.split_once('\n').unwrap())
}

fn prose(page: &Path) -> String {
    fs::read_to_string(page)
        .unwrap()
        .split("```")
        .step_by(2)
        .collect()
}

fn links(page: &Path) -> Vec<String> {
    let outside_code: String = prose(page).split('`').step_by(2).collect();
    outside_code
        .split("](")
        .skip(1)
        .map(|rest| rest.split_once(')').unwrap().0.into())
        .collect()
}

/// The fragments that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words
            .chars()
            .filter(|&c| c.is_alphanumeric() || c == '-' || c == '_')
            .collect()
    };
    prose(page)
        .lines()
        .filter(|line| line.starts_with('#'))
        .map(anchor)
        .collect()
}

fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    files
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .collect()
}

#[test]
fn the_tutorial_does_what_it_says() {
    let tutorial = fs::read_to_string(checkout().join("docs/tutorial.md")).unwrap();
    let (in_the_shell, in_the_console) =
        tutorial.split_once("## Look at it in the console").unwrap();
    let mut reader = Reader::new();
    for (language, block) in blocks(in_the_shell) {
        reader.follow(language, block);
    }

    let daemon = reader.daemon.as_ref().unwrap();
    assert_mentions(
        daemon
            .get("/")
            .header("accept", "text/html")
            .send()
            .expect(200)
            .text,
        &["<title>Reprise"],
    );
    daemon.run("order-3").send("address", "7 Ash Road");
    assert_eq!(daemon.run("order-3").output(), "by courier to 7 Ash Road");

    for (language, block) in blocks(in_the_console) {
        reader.follow(language, block);
    }
    assert!(
        reader.daemon.is_none(),
        "the tutorial leaves a daemon running"
    );
}

#[test]
fn every_relative_link_resolves() {
    let mut broken = Vec::new();
    for page in [pages_in(&checkout()), pages_in(&checkout().join("docs"))].concat() {
        for link in links(&page).iter().filter(|link| !link.contains("://")) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() {
                page.clone()
            } else {
                page.parent().unwrap().join(path)
            };
            if !target.exists()
                || !(anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor))
            {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere: {broken:#?}");
}

#[test]
fn no_page_links_to_the_source_which_a_release_lacks() {
    let is_source = |link: &String| {
        link.starts_with("../") && !link.split('#').next().unwrap().ends_with(".md")
    };
    let found: Vec<_> = pages_in(&checkout().join("docs"))
        .iter()
        .flat_map(|page| links(page))
        .filter(is_source)
        .collect();
    assert!(
        found.is_empty(),
        "name these in backticks, with no link: {found:#?}"
    );
}

#[test]
fn the_readme_lists_every_page() {
    let listed: Vec<_> = links(&checkout().join("README.md"))
        .iter()
        .map(|link| checkout().join(link))
        .collect();
    let missing: Vec<_> = pages_in(&checkout().join("docs"))
        .into_iter()
        .filter(|page| !listed.contains(page))
        .collect();
    assert!(
        missing.is_empty(),
        "add these to the README's table of pages: {missing:#?}"
    );
}
