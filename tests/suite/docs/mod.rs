//! The manual: its commands work as it says, and its links lead somewhere.

mod reader;
mod recipes;

use std::fs;
use std::path::{Path, PathBuf};

use reprise_tests::{assert_mentions, checkout};

use self::reader::{Reader, blocks};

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
