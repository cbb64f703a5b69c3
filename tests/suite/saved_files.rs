//! Files as editors and other systems save them give the same result as clean ones, or an error
//! that says where.

use reprise_tests::{Rig, guest, items, json};

/// The text with a byte-order mark, in UTF-16, with other line endings, and with blank lines around
/// it.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    vec![
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into(),
        text.replace('\n', "\r").into(),
        format!("\n \n{text}\n\n").into(),
        text.trim_end().into(),
    ]
}

#[test]
fn input_and_batches() {
    let rig = Rig::folder();
    let _daemon = rig.serve(&guest::example("rust"));
    for saved in savings("{\"name\":\n\"Zoë\"}\n") {
        let input = format!("@{}", rig.files.write("input.json", saved));
        assert_eq!(
            rig.cli(&["run", "echo", "--input", &input]).json(),
            json!({"name": "Zoë"})
        );
    }
    for (number, saved) in savings("\"Zoë\"\n\n[1, 2]\n").into_iter().enumerate() {
        let id = format!("batch{number}");
        let input = rig.files.write("items.jsonl", saved);
        let batch = rig
            .cli(&["batch", "echo", "--input", &input, "--id", &id, "--wait"])
            .json();
        let outputs: Vec<_> = items(&batch["items"])
            .iter()
            .map(|item| item["output"].clone())
            .collect();
        assert_eq!(outputs, [json!("Zoë"), json!([1, 2])]);
    }
}

const GREETING: &str = "name: greeting\ncomponent: examples-rust\ntasks:\n  say:\n    step: echo\n    input: |-\n      Hej\n      Zoë\n";

#[test]
fn yaml_workflows() {
    let rig = Rig::folder();
    let _daemon = rig.serve(&guest::example("rust"));
    for saved in savings(GREETING) {
        assert_eq!(
            rig.cli(&["run", &rig.files.write("greeting.yaml", saved)])
                .json(),
            json!({"say": "Hej\nZoë"})
        );
    }
}

#[test]
fn the_config_file() {
    let rig = Rig::folder();
    rig.daemon(&[]).terminate();
    rig.cli(&["namespace", "set", "café"]).succeeds();
    rig.cli(&["deploy", &guest::example("rust"), "--namespace", "café"])
        .succeeds();
    for saved in savings("# Zoë's\nnamespace = \"café\"\n") {
        let config = rig.files.write("reprise.toml", saved);
        assert_eq!(
            rig.cli(&["workflow", "show", "echo", "--json", "--config", &config])
                .json()["name"],
            "echo"
        );
    }
}

#[test]
fn a_legacy_code_page_is_refused_with_its_place() {
    let rig = Rig::folder();
    let _daemon = rig.serve(&guest::example("rust"));
    let file = rig.files.write("latin-1", b"\n\"Zo\xeb\"\ntasks:");
    let input = format!("@{file}");
    let commands: [&[&str]; 4] = [
        &["run", "echo", "--input", &input],
        &["batch", "echo", "--input", &file],
        &["deploy", &file],
        &["list", "--config", &file],
    ];
    for command in commands {
        rig.cli(command)
            .fails_with(&["line 2 column 4", "save it as UTF-8"]);
    }
}

#[test]
fn pasted_text_is_refused_with_its_cause() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    rig.cli(&["send", "a", "address", "12 Elm Street"])
        .fails_with(&[r#"text needs quotes, like '"12 Elm Street"'"#]);
    daemon
        .post("/v1/runs")
        .body(r#"{"workflow": "a", "input": NaN}"#)
        .refused(400, &["`NaN` at line 1 column 28"]);
    for (source, phrase) in [
        ("", "the file is empty"),
        ("# To do\n", "only comments"),
        ("name: a\n", "`tasks`"),
        ("name:\u{a0}a\ntasks: {}", "(U+00A0) at line 1 column 6"),
        ("name: a\ntasks\u{200b}: {}", "(U+200B) at line 2 column 6"),
        ("```yaml\nname: a\ntasks: {}\n```", "a Markdown fence"),
    ] {
        rig.cli(&["deploy", &rig.files.write("flow.yaml", source)])
            .fails_with(&[phrase]);
    }
    let valid = rig
        .files
        .write("flow.yaml", "name: a\ntasks: {}\noutput:\n  b:\u{a0}1");
    let output = rig.cli(&["run", &valid]).spawn().wait();
    assert_eq!(output.json(), "b:\u{a0}1");
    assert!(output.stderr.contains("(U+00A0) at line 4 column 5"));
}
