//! The example agents, with their vendor's real library and a model server on loopback.

use std::fs;
use std::path::Path;

use axum::http::Response;
use reprise_tests::{
    Cli, Mock, Received, Rig, Run, Value, assert_mentions, checkout, items, json, kept_folder,
    model, texts,
};

#[test]
fn python() {
    check_agent("guest-examples/agent-python", ".venv/bin/pytest");
}

#[test]
fn typescript() {
    check_agent("guest-examples/agent-typescript", "npm test");
}

/// `own_tests` is the line of shell that runs the example's own tests.
fn check_agent(source: &str, own_tests: &str) {
    let rig = Rig::folder();
    let folder = copy_project(&rig, source);
    let build = with_tools(rig.bare_cli(&["build", &folder, "--json"])).json();
    let daemon = rig.serve(build["file"].as_str().unwrap());
    let model_server = model::start();
    let payments = Mock::start(pay_refund);
    let _worker = with_tools(rig.cli(&["worker", &folder]))
        .env("ANTHROPIC_API_KEY", model::API_KEY)
        .env("ANTHROPIC_BASE_URL", &model_server.url())
        .env("PAYMENTS_URL", &payments.url())
        .spawn();

    // The rate limit names the delay, and the vendor's library does not retry by itself.
    let approved = daemon.start("approved", "support_agent", "Please refund A-7");
    let name = approved.backs_off()["name"].take();
    let name = name.as_str().unwrap();
    let waiting = approved.get(&format!("/steps/{name}")).ok();
    assert_eq!(waiting["attempts"][0]["retry_after"], "1h");
    assert_eq!(model_server.received().len(), 1);
    rig.cli(&["retry", "approved", "--step", name]).succeeds();

    // The next reply breaks off, and what it had said is discarded.
    let halted = approved.stops_as("HALTED");
    assert_eq!(items(&approved.step(name)["attempts"]).len(), 3);
    let events = approved.get("/streams/default").query("follow", false);
    let events = events.send().text;
    let (before, _) = events.split_once("event: discard").unwrap();
    assert_eq!(values_in(before).concat(), model::BROKEN_TEXT);

    // Nothing is paid until a person approves.
    assert_mentions(&halted["asks"], &["refund_order", "A-7", "4900"]);
    assert!(payments.received().is_empty());
    approved.post("/asks/approve").json(true).ok();
    assert_eq!(approved.output(), "Done ✓ Refund re-1 is on its way.");
    assert_eq!(
        final_text(&rig, &approved),
        "Let me look that up.\nI will ask for a refund.\nDone ✓ Refund re-1 is on its way."
    );
    let tool_calls = approved.get("/streams/tools").send().text;
    assert_mentions(tool_calls, &["look_up_order", "refund_order"]);
    check_last_request(&model_server);

    let refused = daemon.start("refused", "support_agent", "Please refund A-7");
    refused.stops_as("HALTED");
    refused.post("/asks/approve").json(false).ok();
    assert_eq!(refused.output(), "I am sorry, I may not refund it.");
    let refunds = payments.received();
    assert_eq!(refunds.len(), 1);
    let refund: Value = refunds[0].body.parse().unwrap();
    assert_eq!(refund, json!({"order": "A-7", "cents": 4900}));
    assert!(refunds[0].headers.contains_key("idempotency-key"));

    // The model hears that there is no such order, and tries again until its turns are spent.
    let requests_before = model_server.received().len();
    let endless = daemon.start("endless", "support_agent", "Please refund Z-0");
    assert_eq!(endless.failure()["kind"], "TooManyTurns");
    assert_eq!(model_server.received().len() - requests_before, 8);

    let own_tests = with_tools(rig.bare_cli(&[])).shell(own_tests);
    own_tests.within(Path::new(&folder)).succeeds();
}

/// The model must get the tools with their schemas, and the whole conversation.
fn check_last_request(model_server: &Mock) {
    let request: Value = model_server.received().pop().unwrap().body.parse().unwrap();
    let tools = items(&request["tools"]);
    assert_eq!(texts(tools, "name"), ["look_up_order", "refund_order"]);
    assert_eq!(tools[1]["input_schema"]["type"], "object");
    assert_mentions(&tools[1]["input_schema"]["required"], &["order", "cents"]);

    let messages = items(&request["messages"]);
    let roles = ["user", "assistant", "user", "assistant", "user"];
    assert_eq!(texts(messages, "role"), roles);
    let expected = json!([
        {"type": "text", "text": "Let me look that up."},
        {"type": "tool_use", "id": "lookup-1", "name": "look_up_order", "input": {"order": "A-7"}},
    ]);
    assert_eq!(messages[1]["content"], expected);
    let result = &messages[2]["content"][0]["content"];
    assert_eq!(result, "Order A-7 is a desk lamp, for 4900 cents.");
}

fn pay_refund(_: &Received, _: &[Received]) -> Response<String> {
    Response::new(json!({"id": "re-1"}).to_string())
}

fn values_in(events: &str) -> Vec<String> {
    let data = events
        .lines()
        .filter_map(|line| line.strip_prefix("data: "));
    data.map(|text| serde_json::from_str(text).unwrap())
        .collect()
}

fn final_text(rig: &Rig, run: &Run) -> String {
    rig.cli(&["stream", &run.id, "--final", "--text"])
        .succeeds()
}

/// The copy's installed packages outlast the test run. Its files keep their times, so that no
/// installer runs again.
fn copy_project(rig: &Rig, source: &str) -> String {
    let folder = kept_folder(&source.replace('/', "-"));
    fs::create_dir_all(&folder).unwrap();
    let copy = r#"rm -rf src test tests; cp -Rp "$SOURCE"/* ."#;
    let source = checkout().join(source);
    let copy = rig.bare_cli(&[]).shell(copy);
    copy.env("SOURCE", source.to_str().unwrap())
        .within(Path::new(&folder))
        .succeeds();
    folder
}

/// An active Python environment of the developer's must not get the packages.
fn with_tools(cli: Cli) -> Cli {
    cli.with_compilers().env("VIRTUAL_ENV", "")
}
