//! Workflows as tools of the Model Context Protocol.

use std::env;

use reprise_tests::{Daemon, Request, Rig, Value, checkout, guest, items, json, texts};
use reqwest::Method;

const ECHO: &str = "name: echo
description: Says it back.
form: {type: object, properties: {n: {type: number}}, required: [n], additionalProperties: false}
tasks: {}
output: $input";

const TOKENS: &str = "token = [
    {name = 'admin', token = 'admin-secret', role = 'admin'},
    {name = 'agent', token = 'agent-secret', role = 'operate', namespaces = ['default']},
    {name = 'rival', token = 'rival-secret', role = 'operate'},
    {name = 'reader', token = 'reader-secret', role = 'read'},
    {name = 'worker', token = 'worker-secret', role = 'work'},
]";

fn by<'a>(name: &str, request: Request<'a>) -> Request<'a> {
    request.header("Authorization", &format!("Bearer {name}-secret"))
}

fn rpc<'a>(daemon: &'a Daemon, method: &str, params: Value) -> Request<'a> {
    let message = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
    daemon.post("/mcp").json(message)
}

fn call<'a>(daemon: &'a Daemon, tool: &str, arguments: Value) -> Request<'a> {
    let params = json!({"name": tool, "arguments": arguments});
    rpc(daemon, "tools/call", params)
}

#[test]
fn the_official_client_calls_tools_on_any_daemon() {
    let python = env::var("REPRISE_TEST_MCP_CLIENT")
        .expect("there is no MCP client; run `cargo xtask test`");
    let rig = Rig::folder();
    let first = rig.serve(&guest::v1());
    let second = rig.daemon(&[]);
    rig.files.raise("broken");
    first.post("/v1/components").body(ECHO).ok();
    for arguments in [
        &["echo"][..],
        &["diamond"],
        &["asker"],
        &["unlucky_parent"],
        &["step:sum", "--description", "Adds numbers."],
        &["listener", "--name", "listen", "--wait", "0"],
    ] {
        rig.cli(&["mcp", "add"]).args(arguments).succeeds();
    }
    let script = checkout().join("tests/suite/mcp/client.py");
    rig.bare_cli(&["-B", script.to_str().unwrap()])
        .binary(&python)
        .env("FIRST_URL", &first.url().unwrap())
        .env("SECOND_URL", &second.url().unwrap())
        .succeeds();
}

#[test]
fn a_tool_reaches_only_what_an_admin_has_offered_and_its_token_allows() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&["--config", &rig.files.write("reprise.toml", TOKENS)]);
    let put = |path: &str, body: Value| by("admin", daemon.request(Method::PUT, path)).json(body);
    let tools = |name: &str| {
        let listed = by(name, rpc(&daemon, "tools/list", json!({}))).ok();
        texts(items(&listed["result"]["tools"]), "name")
    };
    let echo = |name: &str| {
        let arguments = json!({"n": 1, "_idempotency_key": "1"});
        by(name, call(&daemon, "echo", arguments))
    };
    by("admin", daemon.post("/v1/components")).body(ECHO).ok();
    put("/v1/namespaces/other", json!({})).ok();

    assert!(tools("agent").is_empty());
    assert_eq!(echo("agent").ok()["error"]["code"], -32602);
    let offer = json!({"workflow": "echo"});
    put("/v1/mcp/tools/get_run", offer.clone()).refused(400, &["built-in"]);
    put("/v1/mcp/tools/a.b", offer.clone()).refused(400, &["letters"]);
    put("/v1/mcp/tools/a", json!({"workflow": "eco"})).refused(404, &["did you mean"]);
    put("/v1/mcp/tools/echo", offer).ok();
    assert_eq!(tools("agent"), ["echo", "cancel_run", "get_run"]);
    assert_eq!(tools("reader"), ["get_run"]);

    echo("unknown").refused(401, &["token"]);
    echo("worker").refused(403, &["role"]);
    echo("reader").refused(403, &["operate"]);
    echo("agent")
        .query("namespace", "other")
        .refused(403, &["namespace"]);
    let run_id = |name: &str| echo(name).ok()["result"]["structuredContent"]["run_id"].clone();
    let run = json!({"run_id": run_id("agent")});
    assert_eq!(run["run_id"], run_id("agent"));
    assert_ne!(run["run_id"], run_id("rival"));

    let is_refused = |request: Request| request.ok()["result"]["isError"] == true;
    let get_run = |name: &str| by(name, call(&daemon, "get_run", run.clone()));
    assert!(!is_refused(get_run("reader")));
    assert!(is_refused(get_run("rival").query("namespace", "other")));
    by("reader", call(&daemon, "cancel_run", run.clone())).refused(403, &["operate"]);

    let delayed = json!({"workflow": "echo", "input": {"n": 1}, "delay": "1d"});
    put("/v1/runs/private", delayed).ok();
    for tool in ["get_run", "cancel_run"] {
        let request = call(&daemon, tool, json!({"run_id": "private"}));
        assert!(is_refused(by("agent", request)));
    }
    let private = by("admin", daemon.get("/v1/runs/private")).ok();
    assert_eq!(private["status"], "PENDING");

    let remove = rig.cli(&["mcp", "remove", "echo"]);
    let remove = remove.env("REPRISE_TOKEN", "admin-secret");
    remove.succeeds();
    remove.fails_with(&["no tool `echo`"]);
    assert!(tools("agent").is_empty());
}

#[test]
fn numbers_stay_exact_and_a_bad_message_gets_the_code_of_its_fault() {
    let rig = Rig::folder();
    let daemon = rig.serve(&rig.files.write("echo.yaml", ECHO));
    rig.cli(&["mcp", "add", "echo"]).succeeds();
    let post = |body: &str| daemon.post("/mcp").body(body);

    let exact = r#"{"jsonrpc": "2.0", "id": "a", "method": "tools/call",
        "params": {"name": "echo", "arguments": {"n": 0.1000000000000000000000001}}}"#;
    let text = &post(exact).ok()["result"]["content"][0]["text"];
    assert!(text.to_string().contains("0.1000000000000000000000001"));

    let ping = || rpc(&daemon, "ping", json!({}));
    let in_version = |version: &str| ping().header("MCP-Protocol-Version", version);
    for (request, status, code) in [
        (post("{"), 400, -32700),
        (post("[]"), 400, -32600),
        (post(r#"{"jsonrpc": "1.0", "id": 1}"#), 400, -32600),
        (rpc(&daemon, "prompts/list", json!({})), 200, -32601),
        (call(&daemon, "echo", json!([1])), 200, -32602),
        (in_version("2026-07-28"), 400, -32020),
        (in_version("1999-01-01"), 400, -32022),
    ] {
        assert_eq!(request.send().expect(status).json()["error"]["code"], code);
    }
    let notification = r#"{"jsonrpc": "2.0", "method": "notifications/initialized"}"#;
    post(notification).send().expect(202);
    daemon.get("/mcp").send().expect(405);
    let from_a_page = ping().header("Origin", "https://shop.example");
    from_a_page.send().expect(403);
}
