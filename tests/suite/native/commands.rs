//! The commands that start a step process themselves, or say that one is missing.

use std::fs;

use reprise_tests::{Daemon, Rig, assert_mentions, json, wait_until};

use super::guest::{FIRST, SECOND, copy_sources, for_steps, says, start_step, step_is};

const VERSION: [&str; 3] = ["run_step", "--input", r#"{"step": "version"}"#];

#[test]
fn run_uses_the_enclosing_project_or_the_one_that_it_is_given() {
    let rig = Rig::folder();
    assert_eq!(
        for_steps(&rig, &["run", &FIRST.component])
            .args(&VERSION)
            .json(),
        "first"
    );

    let elsewhere = rig
        .files
        .write("elsewhere.wasm", fs::read(&FIRST.component).unwrap());
    let run = || for_steps(&rig, &["run", &elsewhere]).args(&VERSION);
    assert_eq!(run().args(&["--worker", &FIRST.folder]).json(), "first");
    run()
        .args(&["--worker", &SECOND.folder])
        .fails_with(&["are not those of build", &FIRST.build]);

    let mut waiting = run().spawn();
    says(&waiting, "no worker is connected for native step `version`");
    assert_mentions(
        waiting.stderr(),
        &["--worker FOLDER", "reprise worker FOLDER"],
    );
    let _worker = FIRST.worker(&rig, &[]);
    assert_eq!(waiting.wait().json(), "first");
}

#[test]
fn a_deploy_runs_nothing_and_run_serves_only_its_own_run_on_a_daemon() {
    let rig = Rig::folder();
    let daemon = Daemon::launch(
        for_steps(&rig, &["serve", "--listen", "127.0.0.1:0"]),
        rig.files.clone(),
    );
    let deployed = rig.cli(&["deploy", &FIRST.component]).spawn().wait();
    assert_mentions(deployed.stderr, &["reprise worker FOLDER", &FIRST.build]);
    let other = start_step(&daemon, "other", "version", ());
    step_is(&other, "to need a worker", |step| {
        step["needs_worker"] == true
    });
    assert_mentions(
        rig.cli(&["show", "other"]).succeeds(),
        &["no worker is connected", "reprise worker FOLDER"],
    );
    assert_mentions(
        rig.cli(&["workflow", "list", "--steps"]).succeeds(),
        &["step:version", "native"],
    );

    assert_eq!(
        for_steps(&rig, &["run", &FIRST.component])
            .args(&VERSION)
            .json(),
        "first"
    );
    assert_eq!(other.show()["status"], "RUNNING");
    let failure = daemon
        .start(
            "call",
            "run_step",
            json!({"step": "version", "options": {"native": true}}),
        )
        .failure();
    assert_mentions(&failure["message"], &["`native`"]);
}

#[test]
fn test_runs_a_native_step_only_when_asked() {
    let rig = Rig::folder();
    let test = |step: &str| {
        let call = json!({"step": step, "input": "open"}).to_string();
        for_steps(
            &rig,
            &["test", &FIRST.component, "run_step", "--input", &call],
        )
    };
    rig.files.raise("open");
    for step in ["gate", "queued_gate"] {
        test(step).fails_with(&["is native", "--native"]);
        assert_eq!(test(step).args(&["--mock", &format!("{step}=9")]).json(), 9);
    }
    assert_eq!(rig.files.notes("test"), [""; 0]);
    for step in ["gate", "queued_gate"] {
        assert_eq!(test(step).args(&["--native"]).json(), 1);
    }
}

#[test]
fn steps_do_not_inherit_the_credentials_of_a_store_on_azure() {
    let names = ["AZURE_STORAGE_ACCOUNT_KEY", "IDENTITY_HEADER", "AWS_REGION"];
    let calls = json!(names.map(|name| json!({"step": "variable", "input": name}))).to_string();
    let rig = Rig::azure();
    let run = for_steps(&rig, &["run", &FIRST.component, "run_all"])
        .args(&["--input", &calls])
        .env("IDENTITY_HEADER", "secret")
        .env("AWS_REGION", "eu-west-1");
    assert_eq!(run.json(), json!([null, null, "eu-west-1"]));
}

#[test]
fn serve_keeps_its_own_credentials_from_steps_and_drains_them_at_the_end() {
    let rig = Rig::s3();
    let flags = [
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--worker",
        &FIRST.folder,
        "--env",
        "AWS_REGION=eu-west-1",
        "--drain-timeout",
        "1h",
    ];
    let mut daemon = for_steps(&rig, &flags)
        .env("REPRISE_TOKEN", "the-admin-token")
        .env("REPRISE_HTTP_PROXY", "http://ada:hunter2@127.0.0.1:1")
        .env("COLOUR", "red")
        .spawn();
    says(&daemon, "is serving");
    let cli = |arguments: &[&str]| rig.cli(arguments).env("REPRISE_TOKEN", "the-admin-token");
    cli(&["deploy", &FIRST.component]).succeeds();
    let names = [
        "REPRISE_TOKEN",
        "REPRISE_HTTP_PROXY",
        "AWS_SECRET_ACCESS_KEY",
        "AWS_ENDPOINT_URL",
        "AWS_REGION",
        "COLOUR",
    ];
    let calls = json!(names.map(|name| json!({"step": "variable", "input": name}))).to_string();
    assert_eq!(
        cli(&["run", "run_all", "--input", &calls]).json(),
        json!([null, null, null, null, "eu-west-1", "red"])
    );

    cli(&[
        "start",
        "run_step",
        "--id",
        "last",
        "--input",
        r#"{"step": "gate", "input": "open"}"#,
    ])
    .succeeds();
    wait_until(
        "the step to begin",
        || rig.files.notes("last"),
        |notes| !notes.is_empty(),
    );
    daemon.signal(rustix::process::Signal::TERM);
    says(&daemon, "finishing");
    rig.files.raise("open");
    daemon.wait().success();
    assert_eq!(rig.cli(&["output", "last", "--step", "gate"]).json(), 1);
}

#[test]
fn serve_stops_although_a_step_of_its_worker_never_ends() {
    let rig = Rig::folder();
    let flags = [
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--worker",
        &FIRST.folder,
    ];
    let daemon = Daemon::launch(for_steps(&rig, &flags), rig.files.clone());
    daemon.deploy(&FIRST.component);
    let run = start_step(&daemon, "stuck", "gate", "never");
    wait_until(
        "the step to begin",
        || run.notes(),
        |notes| !notes.is_empty(),
    );
    daemon.terminate().success();
}

#[test]
fn dev_puts_an_edited_step_to_work_also_for_open_runs() {
    let rig = Rig::folder();
    let folder = reprise_tests::kept_folder("native-guest-dev");
    copy_sources(&folder, "first");
    let dev = Daemon::launch(
        for_steps(&rig, &["dev", &folder, "--listen", "127.0.0.1:0"]),
        rig.files.clone(),
    );
    let says = |phrase: &str| wait_until(phrase, || dev.log(), |log| log.contains(phrase));
    says(&format!("build {}", FIRST.build));
    let open = dev.start("open", "version_on_request", ());
    let pinned = dev.start_with(
        "pinned",
        json!({"workflow": "version_on_request", "pinned": true}),
    );
    assert_eq!(start_step(&dev, "before", "version", ()).output(), "first");

    copy_sources(&folder, "edited");
    says("version 2");
    assert_eq!(start_step(&dev, "after", "version", ()).output(), "edited");
    open.send("go", ());
    assert_eq!(open.output(), "edited");
    pinned.send("go", ());
    step_is(&pinned, "to need a worker", |step| {
        step["needs_worker"] == true
    });

    let source = format!("{folder}/src/workflows.py");
    fs::write(
        &source,
        fs::read_to_string(&source)
            .unwrap()
            .replace(r#"["FILES"]"#, r#"["UNSET"]"#),
    )
    .unwrap();
    assert_mentions(says("no worker is connected"), &["KeyError", "UNSET"]);
}
