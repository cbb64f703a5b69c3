//! Ids and values come back as they were given.

use reprise_tests::{Rig, guest, json, on_each_store, texts};

on_each_store!(
    every_accepted_id_comes_back_unchanged,
    numbers_keep_their_exact_text,
    a_large_value_comes_back_whole
);

fn every_accepted_id_comes_back_unchanged(rig: &Rig) {
    let longest = "é".repeat(512);
    let mut ids = [
        "a",
        "A",
        "a/b",
        "a%2Fb",
        "a/../b",
        "/",
        "...",
        " a ",
        "a+b c",
        "?x=1&y#z",
        "-dash",
        "\\\"'`$(x)",
        "<b>&amp;",
        "007",
        "null",
        "é",
        "e\u{301}",
        "日本語🦀",
        &longest,
    ];
    let daemon = rig.serve(&guest::example("rust"));
    for id in ids {
        rig.cli(&[
            "start",
            "echo",
            &format!("--id={id}"),
            "--input",
            &json!(id).to_string(),
        ])
        .succeeds();
        assert_eq!(daemon.run(id).output(), id);
    }

    daemon.crash_and_restart();

    let mut listed = texts(&daemon.list("SUCCESSFUL"), "id");
    listed.sort();
    ids.sort();
    assert_eq!(listed, ids);
    for id in ids {
        let shown = rig.cli(&["show", "--json", "--", id]).json();
        assert_eq!([&shown["id"], &shown["output"]], [id, id]);
    }
}

fn numbers_keep_their_exact_text(rig: &Rig) {
    const NUMBERS: &str = "[1.10,-0,1E+2,1e400,0.1000000000000000000001,9007199254740993,123456789012345678901234567890]";
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.run("run");
    let start =
        format!(r#"{{"workflow":"echo","input":{NUMBERS},"metadata":{{"numbers":{NUMBERS}}}}}"#);
    run.put(json!(null))
        .body(start)
        .waiting()
        .send()
        .expect(200);

    daemon.crash_and_restart();

    let count = |text: String| {
        text.replace(char::is_whitespace, "")
            .matches(NUMBERS)
            .count()
    };
    assert_eq!(
        count(run.get("").send().text),
        3,
        "in the input, the output and the metadata"
    );
    assert_eq!(
        count(run.get("/steps/echo").send().text),
        2,
        "in the input and the output"
    );
    assert_eq!(count(rig.cli(&["show", "run", "--json"]).succeeds()), 3);
    assert_eq!(count(rig.cli(&["output", "run"]).succeeds()), 1);
    assert_eq!(
        count(rig.cli(&["run", "echo", "--input", NUMBERS]).succeeds()),
        1
    );
}

fn a_large_value_comes_back_whole(rig: &Rig) {
    let text: String = (0..400_000).map(|number| format!("{number},")).collect();
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start("run", "echo", text.as_str());
    run.output();
    daemon.crash_and_restart();
    assert!(run.output() == text, "the output differs from the input");
    assert!(
        run.step("echo")["output"] == text,
        "the step's output differs from the input"
    );
}
