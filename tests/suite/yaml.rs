//! Workflows written in YAML.

use reprise_tests::{Rig, assert_mentions, guest, json, on_each_store, texts};

const RELEASE: &str = include_str!("../../guest-examples/yaml/release.yaml");

on_each_store!(a_yaml_workflow_survives_a_crash);

fn a_yaml_workflow_survives_a_crash(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let flow = "name: slow\ncomponent: examples-rust\ntasks:\n  first: {step: add, input: 1}\n  \
                outside: {step: fetch, queue: q, input: $results.first}\n  last: {step: add, input: $results.outside}";
    daemon.deploy(&rig.files.write("slow.yaml", flow));
    let run = daemon.start("run", "slow", ());
    run.wait_until("it waits in the queue", |run| {
        run["threads"][0]["waits"][0]["queue"] == "q"
    });
    daemon.crash_and_restart();
    let task = daemon.post("/v1/queues/q/poll").waiting().ok();
    assert_eq!(task["input"], 2);
    daemon
        .post("/v1/tasks/complete")
        .json(json!({"token": task["token"], "output": 40}))
        .send()
        .expect(204);
    assert_eq!(run.output(), json!({"first": 2, "outside": 40, "last": 41}));
    assert_eq!(run.step("first")["attempts"].as_array().unwrap().len(), 1);
}

#[test]
fn the_example_runs_however_it_is_saved() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let windows = format!("\u{feff}{}", RELEASE.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (id, file) in [
        ("clean", RELEASE.as_bytes()),
        ("windows", windows.as_bytes()),
        ("utf16", &utf16),
    ] {
        daemon.deploy(&rig.files.write("release.yaml", file));
        let run = daemon.start(id, "release", json!({"target": "staging"}));
        assert_eq!(run.output(), json!({"shipped": "app.tar", "to": "staging"}));
        assert_eq!(
            texts(&run.spans("step"), "name"),
            ["build", "unit", "lint", "review", "ship", "announce"]
        );
        assert_eq!(run.step("announce")["output"], "app.tar");
        assert_eq!(run.get("/attributes/approved").ok(), true);
    }
}

#[test]
fn literals_keep_their_text() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::example("rust")]).succeeds();
    let flow = "name: exact\ntasks: {}\noutput: [1.10, 123456789012345678901234567890, '7', no, é, $$5, ~, -2e3, '010']";
    let output = rig
        .cli(&["run", &rig.files.write("exact.yaml", flow)])
        .succeeds();
    assert_eq!(
        output.trim(),
        r#"[1.10,123456789012345678901234567890,"7","no","é","$5",null,-2e3,"010"]"#
    );
}

#[test]
fn a_failure_runs_the_hooks_and_starts_nothing_more() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let flow = "name: hooks\ncomponent: examples-rust\nvariables: {go: false}\ntasks:\n  \
                good: {step: add, input: 1, on_success: {step: echo, input: $results.good}}\n  \
                never: {step: add, input: 1, requires: {variables: {go: true}}}\n  \
                maybe: {step: add, input: $input, requires: {tasks: [good]}, on_failure: {step: echo, input: $failure.kind}}\n  \
                after: {step: add, input: $results.maybe}\n\
                on_success: {step: echo}\non_failure: {step: echo, input: $failure.message}";
    daemon.deploy(&rig.files.write("hooks.yaml", flow));

    let good = daemon.start("good", "hooks", 5);
    assert_eq!(good.output(), json!({"good": 2, "maybe": 6, "after": 7}));
    assert_eq!(
        texts(&good.spans("step"), "name"),
        ["good", "good.on_success", "maybe", "after", "on_success"]
    );

    let bad = daemon.start("bad", "hooks", "no number");
    assert_mentions(&bad.failure()["message"], &["task `maybe`"]);
    for failure in [bad.failure(), bad.spans("state")[0]["failure"].clone()] {
        assert!(
            failure.is_object() && failure.get("cause").is_none(),
            "{failure}"
        );
    }
    assert_eq!(
        texts(&bad.spans("step"), "name"),
        [
            "good",
            "good.on_success",
            "maybe",
            "maybe.on_failure",
            "on_failure"
        ]
    );
    assert_eq!(bad.step("maybe.on_failure")["output"], "invalid");
}

#[test]
fn a_task_takes_every_retry_option_and_metadata() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    // Without the cap, the second retry would come after `retry_for`.
    let flow = "name: stubborn\ncomponent: test-guest\ntasks:\n  a: {step: hopeless, retries: 3, retry_for: 1h, \
                retry_delay: 10ms, retry_factor: 1000000, retry_max_delay: 20ms, metadata: {price: $5}}";
    daemon.deploy(&rig.files.write("stubborn.yaml", flow));
    let run = daemon.start("run", "stubborn", ());
    run.failure();
    let step = run.step("a");
    assert_eq!(
        (&step["step"], &step["user_metadata"]),
        (&json!("hopeless"), &json!({"price": "$5"}))
    );
    assert_eq!(step["attempts"].as_array().unwrap().len(), 4);
    let options = ["retry_for", "retry_factor", "retry_max_delay"]
        .map(|option| step["options"][option].clone());
    assert_eq!(options, [json!("1h"), json!(1e6), json!("20ms")]);
}

#[test]
fn faults_are_refused_at_deploy_with_their_place() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let cases: [(&str, &[&str]); 14] = [
        (
            "a: {step: add, requires: {tasks: [b]}}\n  b: {step: add, input: $results.a}",
            &["line 4 column 13", "a requires b requires a"],
        ),
        (
            "a: {step: add, requires: {tasks: [bild]}}\n  build: {step: add}",
            &["line 4 column 37", "did you mean `build`"],
        ),
        ("a: {step: ad}", &["line 4 column 13", "did you mean `add`"]),
        ("a: {step: add, component: nobody}", &["line 4", "`nobody`"]),
        (
            "a: {step: add, input: $variables.x}",
            &["line 4 column 25", "no variable `x`"],
        ),
        (
            "a: {step: add, requires: {labels: {x: 1}}}",
            &["line 4", "no label `x`"],
        ),
        (
            "a: {step: add, retrys: 1}",
            &["line 4", "`retrys`", "retries"],
        ),
        ("a: {step: add}\n  a: {step: add}", &["line 5", "duplicate"]),
        (
            "a: {step: add, retry_factor: 0.5}",
            &["line 4", "`retry_factor` is at least 1"],
        ),
        (
            "a: {step: add, metadata: [1]}",
            &["line 4", "metadata", "object"],
        ),
        (
            "a: {step: add, input: 02134}",
            &["line 4 column 25", "in quotes"],
        ),
        (
            "a: {step: add, input: [0x10]}",
            &["line 4 column 26", "in quotes"],
        ),
        (
            "a: {step: add, input: 1_000}",
            &["line 4 column 25", "in quotes"],
        ),
        ("a: {step: add", &["line 4"]),
    ];
    for (tasks, phrases) in cases {
        daemon
            .post("/v1/components")
            .body(format!(
                "name: bad\ncomponent: examples-rust\ntasks:\n  {tasks}"
            ))
            .refused(400, phrases);
    }
    daemon.get("/v1/workflows/bad").refused(404, &[]);
}

#[test]
fn values_match_as_values_and_a_task_that_cannot_start_runs_its_hook() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let flow = "name: edges\ncomponent: examples-rust\nvariables: {amount: $input.amount}\ntasks:\n  \
                first: {step: echo, input: {set_variables: null}, requires: {variables: {amount: 100}}}\n  \
                second: {step: echo, input: $results.first.missing, on_failure: {step: echo, input: $failure}}";
    daemon.deploy(&rig.files.write("edges.yaml", flow));
    let run = daemon.start("run", "edges", json!({"amount": 100.0}));
    assert_mentions(run.failure(), &["task `second`", "missing"]);
    assert_eq!(
        run.step("second.on_failure")["output"],
        json!({"kind": "invalid", "message": "task `second`: its input cannot be made", "retryable": false})
    );
}
