//! The project in `app`, on a daemon that replays at every turn.

use std::sync::LazyLock;

use axum::http::Response;
use reprise_tests::{Daemon, Mock, Process, Rig, assert_mentions, json, wait_until};

use super::Project;

static APP: LazyLock<Project> =
    LazyLock::new(|| Project::build(&Rig::folder(), "tests/suite/native/python/app"));

fn serve(rig: &Rig) -> (Daemon, Process) {
    let daemon = rig.serve_with(
        &APP.component(),
        &["--replay-every-turn", "--env", "REGION=eu"],
    );
    (
        daemon,
        APP.worker(rig)
            .env("GREETING", "hi")
            .env("NOTES", &rig.files.path(""))
            .spawn(),
    )
}

#[test]
fn steps_of_every_shape_run_together_and_keep_their_own_logs() {
    let rig = Rig::folder();
    let (daemon, _worker) = serve(&rig);
    let expected = json!([
        "HI ADA",
        "HI ADA",
        "Adahi",
        "Adahihi",
        "1180591620717411303434"
    ]);
    assert_eq!(daemon.start("shapes", "shapes", "Ada").output(), expected);

    let site = Mock::start(|_, _| Response::new("a page".into()));
    let one_step =
        |name: &str| daemon.start(name, "one_step", json!({"name": name, "value": site.url()}));
    assert_eq!(one_step("download").output(), "a page");
    assert_eq!(one_step("in_webassembly").output(), json!(["wasi", "eu"]));
    assert_eq!(one_step("resumes").output(), json!({"page": 7}));

    let runs = [1, 2, 3].map(|number| {
        (
            number,
            daemon.start(&format!("run-{number}"), "together", number),
        )
    });
    for (number, run) in runs {
        run.output();
        assert_eq!(
            run.log(),
            format!("begins {number}\nINFO:cases.steps:ends {number}\n").repeat(2)
        );
    }
}

#[test]
fn a_step_that_exits_or_is_canceled_ends_alone() {
    let rig = Rig::folder();
    let (daemon, _worker) = serve(&rig);
    let one_step = |id: &str, name: &str| daemon.start(id, "one_step", json!({"name": name}));
    let process = one_step("before", "process_id").output();

    let failure = one_step("exits", "exits").failure();
    assert_eq!(failure["message"], "the code called `sys.exit(3)`");
    let stack = failure["stack"].as_str().unwrap();
    assert_mentions(stack, &[r#"File "cases/steps.py""#, "in exits"]);
    assert_eq!(stack.matches("File ").count(), 1, "{stack}");
    assert_eq!(
        one_step("in-a-task", "exits_in_a_task").failure()["kind"],
        "SystemExit"
    );
    assert_eq!(
        one_step("stops", "stops_iteration").failure()["kind"],
        "StopIteration"
    );

    for name in ["polls", "waits"] {
        let run = one_step(name, name);
        run.reaches("began");
        run.post("/cancel").ok();
        run.reaches("stopped");
    }
    assert_eq!(one_step("after", "process_id").output(), process);
}

#[test]
fn asyncio_is_durable() {
    let rig = Rig::folder();
    let (daemon, _worker) = serve(&rig);
    let expected = json!({
        "gather": [2, -2, 6], "group": [8, -5], "plain": [-6, -7], "completed": [16, 18],
        "timeout": true, "message": 10, "total": 4,
    });
    assert_eq!(daemon.start("all", "combinators", ()).output(), expected);
    assert_eq!(
        daemon.start("plain", "plain_caller", ()).output(),
        json!([2, [4, 6]])
    );
    assert_eq!(
        daemon.start("group", "failing_group", ()).failure()["kind"],
        "Refused"
    );
    assert_mentions(
        &daemon.start("values", "gathers_values", ()).failure()["message"],
        &[".start("],
    );

    let sleeper = daemon.start("sleeper", "sleeper", 86400);
    sleeper.waits_for("timer");
    daemon.crash_and_restart();
    sleeper.post("/skip-timer").ok();
    assert_eq!(sleeper.output(), 86400.0);
}

#[test]
fn a_cancel_reaches_each_task_once() {
    let rig = Rig::folder();
    let (daemon, _worker) = serve(&rig);
    for (id, with_group) in [("group", true), ("gather", false)] {
        let run = daemon.start(id, "compensating", with_group);
        run.waits_for("receive");
        run.post("/cancel").ok();
        run.stops_as("CANCELED");
        assert_mentions(run.log(), &["undid 1", "undid 2"]);
    }
    let blocked = daemon.start("blocked", "blocked", ());
    blocked.stops_as("HALTED");
    blocked.post("/cancel").ok();
    wait_until(
        "the run to recover",
        || blocked.show(),
        |run| run["output"] == "recovered 2",
    );
}

#[test]
fn pydantic_checks_values_and_describes_them() {
    let rig = Rig::folder();
    let (daemon, _worker) = serve(&rig);
    let mut invoice = json!({
        "serialNumber": i64::MAX, "amount": "1.10", "due": "2030-01-01T00:00:00Z", "link": "http://a/",
        "method": {"kind": "cash"},
    });
    let run = daemon.start("bill", "billing", invoice.clone());
    let card = json!({"kind": "card", "last_digits": "1234"});
    run.send("methods", card.clone());
    run.stops_as("HALTED");
    run.post("/handlers/amount_due")
        .json(-1)
        .refused(400, &["greater than or equal to 0"]);
    run.post("/asks/method").json(card.clone()).ok();
    invoice["amount"] = "2.10".into();
    invoice["method"] = card;
    assert_eq!(run.output(), json!([invoice, invoice]));

    invoice["amount"] = "1.001".into();
    daemon
        .run("bad")
        .put(json!({"workflow": "billing", "input": invoice}))
        .refused(400, &["/amount", "two decimals"]);

    let schemas = &daemon.get("/v1/workflows/billing").ok()["schemas"];
    assert_eq!(
        schemas["input"]["properties"]["serialNumber"]["exclusiveMinimum"],
        0
    );
    assert_eq!(
        schemas["output"]["items"]["properties"]["method"]["oneOf"][1]["title"],
        "Cash"
    );
    assert_eq!(
        schemas["handlers"]["amount_due"]["input"],
        json!({"type": "integer", "minimum": 0})
    );
}

#[test]
fn the_typed_clients_and_the_fixture_pass_their_tests() {
    let rig = Rig::folder();
    let printed = APP
        .shell(&rig, ".venv/bin/pytest")
        .env("GREETING", "hi")
        .spawn()
        .wait();
    assert_mentions(printed.stdout, &["= 4 passed"]);
}
