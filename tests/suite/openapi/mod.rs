//! Other people's tools check the OpenAPI document, and generate a client that drives a daemon.

use std::env;

use reprise_tests::{Rig, checkout, guest};

/// The generator would run a formatter, which takes time and changes no behaviour.
const GENERATOR_CONFIG: &str = "post_hooks: []";

#[test]
fn the_document_is_valid_and_a_generated_client_drives_the_daemon() {
    let tools = env::var("REPRISE_TEST_OPENAPI_TOOLS")
        .expect("there are no OpenAPI tools; run `cargo xtask test`");
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    let document = daemon.get("/openapi.json").ok().to_string();
    let document = rig.files.write("openapi.json", document);
    let config = rig.files.write("generator.yaml", GENERATOR_CONFIG);
    let tool = |name: &str| rig.bare_cli(&[]).binary(&format!("{tools}/{name}"));

    tool("openapi-spec-validator").args(&[&document]).succeeds();
    tool("openapi-python-client")
        .args(&["generate", "--fail-on-warning", "--meta", "none"])
        .args(&["--path", &document, "--config", &config])
        .args(&["--output-path", &rig.files.path("reprise_api")])
        .succeeds();
    let script = checkout().join("tests/suite/openapi/drive.py");
    tool("python")
        .args(&["-B", script.to_str().unwrap()])
        .env("PYTHONPATH", &rig.files.path(""))
        .env("DAEMON_URL", &daemon.url().unwrap())
        .env("COMPONENT", &guest::v1())
        .succeeds();
}
