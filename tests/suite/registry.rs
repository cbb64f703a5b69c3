//! Namespaces, and the versions of workflows.

use reprise_tests::{Rig, assert_mentions, guest, items, json, on_each_store, texts};

on_each_store!(
    a_namespace_has_its_own_ids_and_workflows,
    a_rollback_changes_the_version_of_new_runs,
    deprecation_blocks_new_runs_and_spares_open_ones,
);

fn a_namespace_has_its_own_ids_and_workflows(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let in_shop = |arguments| rig.cli(arguments).args(&["--namespace", "shop"]);
    in_shop(&["list"]).fails_with(&["no namespace `shop`"]);
    rig.cli(&["namespace", "set", "shop", "--retention", "0s"])
        .fails_with(&["`retention`", "at least"]);
    rig.cli(&["namespace", "set", "shop", "--retention", "30d"])
        .succeeds();
    let shop = rig
        .cli(&["namespace", "set", "shop", "--description", "Orders"])
        .json();
    assert_eq!(
        shop,
        json!({"name": "shop", "settings": {"description": "Orders", "retention": "30d"}})
    );
    let kept = rig
        .cli(&["namespace", "set", "shop", "--retention", "none"])
        .json();
    assert_eq!(kept["settings"], json!({"description": "Orders"}));

    let example = guest::example("rust");
    in_shop(&["start", "march", "--input", "1"]).fails_with(&["no workflow `march`"]);
    rig.cli(&["deploy", &example, "--namespace", "shop"])
        .succeeds();
    assert_eq!(daemon.start("same", "march", 1).output(), 1);
    assert_eq!(
        in_shop(&["run", "chain", "--id", "same", "--input", "2"]).json(),
        2
    );

    daemon.crash_and_restart();
    assert_eq!(texts(&daemon.list(""), "workflow"), ["march"]);
    assert_eq!(
        texts(
            items(&daemon.get("/v1/namespaces").ok()["namespaces"]),
            "name"
        ),
        ["default", "shop"]
    );
    assert_mentions(
        rig.cli(&["namespace", "list"]).succeeds(),
        &["shop", "Orders", "forever"],
    );
}

fn a_rollback_changes_the_version_of_new_runs(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    rig.cli(&["workflow", "rollback", "buggy"])
        .fails_with(&["first version"]);
    daemon.deploy(&guest::v2());
    assert_eq!(daemon.start("new", "buggy", ()).output(), 2);

    daemon
        .post("/v1/workflows/buggy/rollback")
        .json(json!({"version": 3}))
        .refused(404, &["no version 3", "newest is 2"]);
    assert_eq!(
        rig.cli(&["workflow", "rollback", "buggy"]).json()["version"],
        1
    );
    daemon.crash_and_restart();
    assert_eq!(daemon.start("old", "buggy", ()).failure()["kind"], "panic");
    assert_eq!(
        daemon
            .start_with("chosen", json!({"workflow": "buggy", "version": 2}))
            .output(),
        2
    );
    assert_eq!(
        daemon.get("/v1/workflows/steady").ok()["version"],
        2,
        "other workflows stay as they are"
    );

    let versions = daemon.get("/v1/workflows/buggy").ok()["versions"].take();
    let go_to = |version: &str| rig.cli(&["workflow", "rollback", "buggy", "--version", version]);
    assert_eq!(
        go_to(versions[1]["digest"].as_str().unwrap()).json()["version"],
        versions[1]["version"]
    );
    assert_eq!(go_to("1").json()["version"], 1);
    let shown = &versions[1]["digest"].as_str().unwrap()[..12];
    assert_eq!(
        daemon
            .start_with("by-digest", json!({"workflow": "buggy", "version": shown}))
            .output(),
        2
    );
    assert_eq!(go_to(shown).json()["version"], 2);
    let other = std::fs::read(guest::example("rust")).unwrap();
    let other = daemon
        .post("/v1/components")
        .query("upload_only", true)
        .body(other)
        .ok();
    go_to(other["digest"].as_str().unwrap()).fails_with(&["no version of `buggy`"]);
    daemon
        .post("/v1/workflows/buggy/rollback")
        .refused(400, &["`version`"]);
}

fn deprecation_blocks_new_runs_and_spares_open_ones(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let open = daemon.start("open", "listener", ());
    rig.cli(&["workflow", "deprecate", "listener"]).succeeds();
    daemon
        .run("new")
        .put(json!({"workflow": "listener"}))
        .refused(409, &["deprecated"]);
    let deprecated = rig
        .cli(&["workflow", "list", "--deprecated", "--json"])
        .json();
    assert_eq!(texts(items(&deprecated["workflows"]), "name"), ["listener"]);
    open.send("go", 1);
    assert_eq!(open.output(), 1);
    rig.cli(&["workflow", "undeprecate", "listener"]).succeeds();
    daemon.start("new", "listener", ());
}

#[test]
fn the_registry_shows_what_each_version_declares() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let deployed = rig.cli(&["deploy", &guest::v2()]).json();
    assert!(
        items(&deployed["steps"]).contains(&json!({"name": "hopeless", "version": 2})),
        "{deployed}"
    );
    assert!(
        !deployed["workflows"].to_string().contains("step:"),
        "{deployed}"
    );
    let first = daemon
        .get("/v1/workflows/shrinking")
        .query("version", 1)
        .ok();
    assert_eq!(
        (&first["current"], items(&first["versions"]).len()),
        (&json!(false), 2)
    );
    assert!(texts(items(&first["states"]), "name").contains(&"last".into()));
    assert_mentions(
        rig.cli(&["workflow", "show", "shrinking"]).succeeds(),
        &["renamed", "test-guest"],
    );
    assert_eq!(
        daemon.get("/v1/workflows/order").ok()["search"]["tags"],
        "keyword_list"
    );
    daemon.get("/v1/workflows/ordr").refused(404, &["`order`"]);

    let steps = daemon.get("/v1/steps").query("name", "HOPEL").ok();
    assert_eq!(texts(items(&steps["steps"]), "name"), ["step:hopeless"]);
    assert_eq!(steps["steps"][0]["options"]["retries"], 1);
    assert_eq!(
        daemon.get("/v1/workflows").query("component", "other").ok()["workflows"],
        json!([])
    );
}

#[test]
fn only_a_replacing_deploy_takes_over_the_workflows_of_another_component() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let mut rival = std::fs::read(guest::v2()).unwrap();
    while let Some(name) = rival.windows(10).position(|bytes| bytes == b"test-guest") {
        rival[name..name + 4].copy_from_slice(b"next");
    }
    let deploy = rig.cli(&["deploy", &rig.files.write("rival.wasm", rival)]);

    deploy.fails_with(&["`test-guest`", "--replace"]);
    assert_eq!(
        daemon.start("before", "buggy", ()).failure()["kind"],
        "panic"
    );

    deploy.args(&["--replace"]).succeeds();
    assert_eq!(daemon.start("after", "buggy", ()).output(), 2);
    rig.cli(&["deploy", &guest::v1()])
        .fails_with(&["`next-guest`", "--replace"]);
}

#[test]
fn what_is_deployed_outlives_a_lower_limit_and_its_cache() {
    let rig = Rig::folder();
    rig.cli(&["deploy", &guest::example("rust")]).succeeds();
    let config = rig
        .files
        .write("reprise.toml", "[limits]\ncomponent_bytes = 100000\n");
    let cold = |arguments| {
        rig.cli(arguments)
            .args(&["--config", &config])
            .env("REPRISE_CACHE", &rig.files.path("cache"))
    };
    assert_eq!(cold(&["run", "chain", "--input", "2"]).json(), 2);
    rig.cli(&["deploy", &guest::example("rust"), "--config", &config])
        .fails_with(&["component_bytes"]);
}
