//! The public surface, as text, so that no change to it goes unseen. docs/development.md says how
//! to renew it.

use std::fs;

use insta::assert_snapshot;
use reprise_tests::{Rig, checkout};

#[test]
fn openapi() {
    let rig = Rig::folder();
    let mut document = rig.daemon(&[]).get("/openapi.json").ok();
    document["info"]["version"] = "VERSION".into();
    assert_snapshot!(format!("{document:#}"));
}

#[test]
fn help() {
    assert_snapshot!(help_from(&Rig::folder(), &[]));
}

/// The help of a command and of all those beneath it. Only the top one shows the options that all
/// of them share.
fn help_from(rig: &Rig, verbs: &[&str]) -> String {
    let help = rig.bare_cli(verbs).args(&["--help"]).succeeds();
    let is_shared = |section: &str| {
        ["Global options:", "Grants to steps"]
            .iter()
            .any(|title| section.starts_with(title))
    };
    let own: Vec<_> = help
        .split("\n\n")
        .filter(|section| verbs.is_empty() || !is_shared(section))
        .collect();
    let mut text = format!(
        "$ {}\n{}\n\n",
        [&["reprise"], verbs, &["--help"]].concat().join(" "),
        own.join("\n\n")
    );

    let listed = own
        .iter()
        .filter_map(|section| section.strip_prefix("Commands:\n"))
        .flat_map(str::lines);
    // A description that wraps is indented further, and so has an empty first word.
    for verb in listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next()) {
        if !["", "help"].contains(&verb) {
            text += &help_from(rig, &[verbs, &[verb]].concat());
        }
    }
    text
}

/// Comments are left out, because guests do not depend on them.
#[test]
fn wit() {
    let wit = fs::read_to_string(checkout().join("wit/workflow.wit")).unwrap();
    let code = wit
        .lines()
        .filter_map(|line| line.split("//").next())
        .map(str::trim_end);
    assert_snapshot!(
        code.filter(|line| !line.is_empty())
            .collect::<Vec<_>>()
            .join("\n")
    );
}
