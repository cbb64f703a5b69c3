//! Graphs and timelines.

use reprise_tests::{Rig, assert_mentions, guest, items, json};

#[test]
fn a_plain_run_is_drawn_as_what_it_did() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    daemon.start("short", "chain", 2).output();
    let dot = rig.cli(&["graph", "short", "--format", "dot"]).succeeds();
    assert_mentions(
        &dot,
        &[
            "n1 [label=\"add\\nstep · successful\"",
            "n2 [label=\"add_1",
            "n0 -> n1",
            "n1 -> n2",
        ],
    );
    assert!(!dot.contains("n0 -> n2"), "{dot}");

    daemon.start("wide", "fanout", 500).output();
    assert_mentions(
        rig.cli(&["graph", "wide", "--direction", "tb"]).succeeds(),
        &["<svg", "successful · ×500"],
    );
}

#[test]
fn a_run_shows_its_path_and_overrides_on_the_declared_graph() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    for workflow in ["expense", "pipeline", "orchestration", "tally", "cart"] {
        assert_mentions(
            rig.cli(&["graph", "--workflow", workflow]).succeeds(),
            &["<svg", "</svg>"],
        );
    }
    let run = daemon.start("sum", "tally", ());
    run.waits_for("receive");
    run.post("/override")
        .json(json!({"cancel": true, "start": [{"state": "tally"}]}))
        .ok();
    assert_mentions(
        rig.cli(&["graph", "sum", "--format", "mermaid"]).succeeds(),
        &["flowchart LR", "override", "running"],
    );
}

#[test]
fn markup_in_a_name_stays_text() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let flow = r#"{"name": "odd", "component": "examples-rust", "tasks": {"<script>\"]&": {"step": "echo"}}}"#;
    daemon.deploy(&rig.files.write("odd.yaml", flow));
    let run = daemon.start("<b>", "odd", ());
    run.output();
    let text = |format: &str| run.get(&format!("/graph.{format}")).send().expect(200).text;
    assert_mentions(
        text("svg"),
        &["&lt;script&gt;&quot;]&amp;", "<title>&lt;b&gt;</title>"],
    );
    assert!(!text("svg").contains("<script"));
    assert_mentions(text("dot"), &[r#"label="<script>\"]&amp;\n"#]);
    assert_mentions(text("mmd"), &["#60;script#62;#34;#93;#38;"]);
}

#[test]
fn a_timeline_puts_parallel_steps_in_rows_of_their_own() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    daemon.start("three", "fanout", 3).output();
    let trace = rig.cli(&["timeline", "three"]).json();
    let steps = items(&trace["traceEvents"])
        .iter()
        .filter(|event| event["cat"] == "step");
    let rows: Vec<_> = steps
        .map(|step| {
            (
                step["name"].as_str().unwrap(),
                step["tid"].as_u64().unwrap(),
            )
        })
        .collect();
    assert_eq!(rows, [("square", 1), ("square_1", 2), ("square_2", 3)]);
}
