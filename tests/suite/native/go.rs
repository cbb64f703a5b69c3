//! Native steps in Go. The SDK's own tests have the many ways to split a program.

use std::fs;
use std::path::Path;

use reprise_tests::{
    Cli, Daemon, Mock, Postgres, Rig, assert_mentions, checkout, json, wait_until,
};

use super::go_and_rust::{
    bank, cancels_a_lingering_step, start_worker, survives_a_panic_and_an_exit,
};

/// A copy of `go-shop`, as a fresh checkout of it would be.
fn shop(rig: &Rig) -> String {
    let project = rig.files.path("shop");
    let source = checkout().join("tests/suite/native/go-shop");
    rig.cli(&[])
        .shell(&format!("cp -R '{}' '{project}'", source.display()))
        .succeeds();
    project
}

/// With `-trimpath`, it shares its compiled packages with `reprise build`.
fn go_test(rig: &Rig, project: &str) -> Cli {
    rig.bare_cli(&[])
        .with_compilers()
        .within(Path::new(project))
        .shell("go test -trimpath -vet=off ./... >&2")
}

#[test]
fn a_shop_uses_pgx_and_net_http_from_package_variables() {
    let rig = Rig::folder();
    let postgres = Postgres::start();
    let bank = Mock::start(bank);
    postgres.query("create table orders (id text primary key, cents bigint)");
    let project = shop(&rig);
    // Neither the build nor the daemon has the variables without which the package exits.
    rig.cli(&["build", &project]).with_compilers().succeeds();
    let daemon = rig.serve(&format!("{project}/dist/shop.wasm"));
    let with_services = |cli: Cli| {
        cli.env("BANK_URL", &bank.url())
            .env("DATABASE_URL", &postgres.url())
    };
    let _worker = start_worker(&with_services(
        rig.cli(&["worker", &project]).with_compilers(),
    ));

    let run = daemon.start("order", "checkout", json!({"id": "a", "cents": i64::MAX}));
    assert_eq!(
        run.output(),
        json!({"payment": "paid /a", "cents": i64::MAX})
    );
    assert_eq!(
        postgres.query("select * from orders"),
        format!("a|{}", i64::MAX)
    );
    assert_eq!(run.log(), "charged a\nthe bank said 200\n");
    let [refused, paid] = &bank.received()[..] else {
        panic!("expected two attempts")
    };
    assert_eq!(
        refused.headers["idempotency-key"],
        paid.headers["idempotency-key"]
    );

    survives_a_panic_and_an_exit(&daemon, "mishaps.go:");
    cancels_a_lingering_step(&rig, &daemon, "stopped true");

    // The bank is up, and these steps are in WebAssembly.
    let port = bank.address.rsplit(':').next().unwrap();
    let outside = [
        ("hosted_dial", bank.address.clone()),
        ("hosted_dial", format!("localhost:{port}")),
    ];
    for (number, (step, input)) in outside
        .into_iter()
        .chain([("hosted_exec", "/bin/true".into())])
        .enumerate()
    {
        let failure = daemon
            .start(&format!("hosted-{number}"), "mishap", json!([step, input]))
            .failure();
        assert_mentions(
            &failure["message"],
            &["a step that has the option reprise.Native()"],
        );
    }

    let schemas = &daemon.get("/v1/workflows/checkout").ok()["schemas"];
    assert_eq!(
        schemas["input"]["properties"],
        json!({"id": {"type": "string"}, "cents": {"type": "integer"}})
    );
    assert_eq!(schemas["output"]["required"], json!(["payment", "cents"]));
    assert_eq!(
        daemon.get("/v1/workflows/till").ok()["schemas"]["handlers"]["add"]["output"]["type"],
        "integer"
    );

    let tested = with_services(go_test(&rig, &project)).spawn().wait();
    assert!(
        tested.status.success() && tested.stderr.contains("ok  \tshop/orders"),
        "{tested:#?}"
    );
}

#[test]
fn a_new_project_runs_and_its_mistakes_name_their_fixes() {
    let rig = Rig::folder();
    let project = rig.files.path("hi");
    rig.cli(&["new", &project, "--lang", "go", "--steps", "native"])
        .succeeds();
    let dev = rig
        .cli(&["dev", &project, "--listen", "127.0.0.1:0"])
        .with_compilers();
    let daemon = Daemon::launch(dev, rig.files.clone());
    wait_until(
        "the first version",
        || daemon.log(),
        |log| log.contains("version 1"),
    );
    assert_eq!(
        daemon.start("first", "hello", "Ada").output(),
        "Hello, Ada!"
    );
    daemon.terminate().success();
    go_test(&rig, &project).succeeds();
    let no_binary = rig
        .bare_cli(&[])
        .with_compilers()
        .within(Path::new(&project));
    let no_binary = no_binary.shell("REPRISE_BIN=/missing go test -trimpath -vet=off . >&2");
    no_binary.fails_with(&["install Reprise, or set REPRISE_BIN"]);

    let build = rig.cli(&["build", &project]).with_compilers();
    let main = format!("{project}/main.go");
    let source = fs::read_to_string(&main).unwrap();
    let importing = |package: &str| {
        source.replace(
            r#"import "reprise""#,
            &format!(r#"import ("{package}"; "reprise")"#),
        )
    };

    fs::write(
        &main,
        importing("os").replace("Run(name)", "Run(title + name)")
            + "var title = os.Getenv(\"T\")\n",
    )
    .unwrap();
    build.fails_with(&[
        "main.go:18: workflow code reads the environment",
        "main.go:13: hello uses title",
        "Native()",
    ]);

    // WebAssembly has no such function.
    rig.files.write(
        "hi/group/group.go",
        "package group\n\nimport \"syscall\"\n\nfunc ID() int { return syscall.Getpgrp() }\n",
    );
    let grouped =
        importing("hi/group").replace(r#"return "Hello, ""#, r#"group.ID(); return "Hello, ""#);
    fs::write(&main, grouped.replace(", reprise.Native()", "")).unwrap();
    build.fails_with(&[
        "undefined: syscall.Getpgrp",
        "hi/group",
        "not for WebAssembly",
        "reprise.Native()",
    ]);
    fs::write(&main, grouped).unwrap();
    build.succeeds();
}
