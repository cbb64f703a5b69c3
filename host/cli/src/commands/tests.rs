use clap::{CommandFactory, Parser};

use crate::Cli;

fn parse(line: &str) -> Result<Cli, clap::Error> {
    Cli::try_parse_from(["reprise"].into_iter().chain(line.split(' ')))
}

#[test]
fn the_arguments_are_consistent() {
    Cli::command().debug_assert();
}

#[test]
fn negative_numbers_are_values() {
    for line in [
        "send a in -1e-5 --json",
        "call a add -3 --no-wait",
        "run a.wasm echo --input -0.5 --priority -1",
    ] {
        assert!(parse(line).is_ok(), "{line}");
    }
}

#[test]
fn a_misspelled_flag_is_not_parsed_as_json() {
    assert!(
        parse("call a add --no-wiat")
            .err()
            .unwrap()
            .to_string()
            .contains("did you mean `--no-wait`?")
    );
}

#[test]
fn a_mistake_cannot_select_more_runs_than_intended() {
    for line in [
        "delete",
        "delete --dry-run",
        "delete --query ",
        "cancel a --dry-run",
        "resume",
        "resume a --status failed",
    ] {
        assert!(parse(line).is_err(), "{line}");
    }
    for line in [
        "delete --status failed,Canceled --dry-run",
        "resume --status resumable,failed",
        "cancel a --force",
    ] {
        assert!(parse(line).is_ok(), "{line}");
    }
}
