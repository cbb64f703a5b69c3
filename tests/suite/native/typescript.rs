//! Native steps in TypeScript. The cut and the validators have their own tests, in
//! `sdk/typescript/tests`.

use std::fs;
use std::path::Path;

use axum::http::Response;
use reprise_tests::{
    Cli, Daemon, Mock, Postgres, Process, Received, Rig, Run, Value, assert_mentions, checkout,
    eventually, items, json, kept_folder, wait_until,
};

/// A copy of a project of the checkout, which has been built without any of the variables that its
/// steps need.
struct Project {
    folder: String,
    component: String,
}

impl Project {
    fn build(rig: &Rig, source: &str, name: &str) -> Self {
        let folder = kept_folder(name);
        copy(&checkout().join(source), Path::new(&folder));
        let built = rig
            .bare_cli(&["build", &folder, "--json"])
            .with_compilers()
            .json();
        Self {
            component: built["file"].as_str().unwrap().into(),
            folder,
        }
    }

    fn shell(&self, rig: &Rig, line: &str) -> Cli {
        rig.bare_cli(&[])
            .with_compilers()
            .shell(line)
            .within(Path::new(&self.folder))
    }
}

/// A file that has not changed keeps its time, so that npm does not run again.
fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if [".reprise", ".reprise-sdk", "dist", "node_modules"]
            .iter()
            .any(|name| entry.file_name() == *name)
        {
            continue;
        }
        if entry.path().is_dir() {
            copy(&entry.path(), &target);
        } else if fs::read(&target).ok() != Some(fs::read(entry.path()).unwrap()) {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

fn reply(status: u16, body: &Value) -> Response<String> {
    Response::builder()
        .status(status)
        .header("content-type", "application/json")
        .body(body.to_string())
        .unwrap()
}

fn payments(request: &Received, _earlier: &[Received]) -> Response<String> {
    if request.body.contains("broke@example.com") {
        return reply(402, &json!({}));
    }
    reply(200, &json!({"id": "pay-1"}))
}

/// Holds each insert for as long as the table `gate` has a row.
const GATE: &str = "create table gate (closed boolean);
    create function wait_at_gate() returns trigger language plpgsql as
        $$ begin while exists (select from gate) loop perform pg_sleep(0.02); end loop; return new; end $$;
    create trigger gate before insert on ledger for each row execute function wait_at_gate();";

#[test]
fn the_shop_writes_each_row_once_through_kills() {
    let rig = Rig::s3();
    let shop = Project::build(&rig, "guest-examples/typescript-shop", "typescript-shop");
    let postgres = Postgres::start();
    postgres.query(&fs::read_to_string(format!("{}/schema.sql", shop.folder)).unwrap());
    postgres.query(GATE);
    let bank = Mock::start(payments);
    let daemon = rig.serve(&shop.component);
    let worker = rig.cli(&["worker", &shop.folder]).with_compilers();
    let worker = worker
        .env("DATABASE_URL", &postgres.url())
        .env("PAYMENTS_URL", &bank.url());

    let kill_both_during = |inserts: &str, worker: Process| {
        let held =
            || postgres.query("select count(*) from pg_stat_activity where wait_event = 'PgSleep'");
        wait_until("the inserts to reach the gate", held, |held| {
            held == inserts
        });
        drop(worker);
        daemon.crash_and_restart();
        // The dead worker's inserts now commit, and no run has heard of them.
        postgres.query("delete from gate");
    };

    postgres.query("insert into gate values (true)");
    let first_worker = worker.spawn();
    post_orders(&rig, &shop, &daemon);
    kill_both_during("3", first_worker);
    let second_worker = worker.spawn();
    assert_eq!(daemon.run("order-declined").failure()["kind"], "Declined");
    let [approved, rejected] = ["order-approved", "order-rejected"].map(|id| daemon.run(id));
    approved.stops_as("HALTED");
    rejected.stops_as("HALTED");

    postgres.query("insert into gate values (true)");
    approved
        .post("/asks/approve")
        .json(json!({"approved": true}))
        .ok();
    rejected
        .post("/asks/approve")
        .json(json!({"approved": false}))
        .ok();
    kill_both_during("2", second_worker);
    let _third_worker = worker.spawn();
    assert_eq!(
        approved.output(),
        json!({"order": "approved", "payment": "pay-1"})
    );
    assert_eq!(rejected.failure()["message"], "no reason given");

    let rows = postgres.query("select order_id, event from ledger order by order_id, id");
    let expected = "approved|reserved approved|paid declined|reserved declined|released rejected|reserved rejected|released";
    assert_eq!(rows.replace('\n', " "), expected);
    let inserts: u32 = postgres
        .query("select last_value from ledger_id_seq")
        .parse()
        .unwrap();
    assert!(
        inserts >= 6 + 5,
        "the five steps that were cut short must have run again, but there were {inserts} inserts"
    );
    assert_eq!(bank.received().len(), 2);
    assert_eq!(approved.log(), "charged 500000 cents\n");

    let schemas = daemon.get("/v1/workflows/checkout").ok()["schemas"].take();
    assert_mentions(&schemas["input"], &["email", "cents"]);
    assert_mentions(&schemas["output"], &["payment"]);

    shop.shell(&rig, "npm test").succeeds();
}

/// Through the shop's own web server, which is gone when this returns.
fn post_orders(rig: &Rig, shop: &Project, daemon: &Daemon) {
    let web = shop.shell(rig, "exec node --import tsx src/server.ts");
    let mut web = web
        .env("PORT", "0")
        .env("REPRISE_SERVER", &daemon.url().unwrap())
        .spawn();
    let url = eventually("the web server to listen", || {
        web.assert_running();
        web.stdout()
            .strip_suffix('\n')
            .map(|url| format!("{url}/orders"))
            .ok_or("no address")
    });
    let client = reqwest::blocking::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()
        .unwrap();
    let post = |id: &str, email: &str, cents: i64| {
        let order = json!({"id": id, "email": email, "cents": cents}).to_string();
        client
            .post(&url)
            .header("content-type", "application/json")
            .body(order)
            .send()
            .unwrap()
            .status()
    };
    assert_eq!(post("invalid", "ada@example.com", -1), 400);
    assert_eq!(post("declined", "broke@example.com", 500), 202);
    for id in ["approved", "approved", "rejected"] {
        assert_eq!(post(id, "ada@example.com", 500_000), 202);
    }
}

#[test]
fn steps_have_all_of_node_and_answer_for_themselves() {
    let rig = Rig::folder();
    let llm = Mock::start(|_, _| reply(200, &json!({"data": [{"id": "small"}]})));
    let lab = Project::build(&rig, "tests/suite/native/typescript/lab", "typescript-lab");
    fs::write(
        format!("{}/.env", lab.folder),
        format!("OPENAI_API_KEY=key\nLLM_URL={}\n", llm.url()),
    )
    .unwrap();
    let daemon = rig.serve(&lab.component);
    // So that the machine's own settings for this client cannot win over `.env`.
    let worker = rig.cli(&["worker", &lab.folder]).with_compilers();
    let _worker = worker.after_shell("unset OPENAI_API_KEY LLM_URL").spawn();

    let survey = json!({
        "addon": 907_060_870,
        "esmOnly": 7,
        "builtin": "5d41402a",
        "intl": "01/01/1970, 09:00:00",
        "file": "beside the module",
    });
    assert_eq!(call(&daemon, "survey", Value::Null).output(), survey);
    assert_eq!(
        call(&daemon, "models", Value::Null).output(),
        json!(["small"])
    );
    assert_eq!(llm.received()[0].headers["authorization"], "Bearer key");
    assert_eq!(call(&daemon, "hosted", Value::Null).output(), false);
    assert_eq!(call(&daemon, "double", i64::MAX / 2).output(), i64::MAX - 1);
    let unfit = daemon
        .start("unfit", "call", json!(["double", "x", {}]))
        .failure();
    assert_mentions(&unfit["message"], &["does not decode"]);
    let resumed = daemon.start(
        "resumes",
        "call",
        json!(["resumes", null, {"retryDelay": 0}]),
    );
    assert_eq!(resumed.output(), json!({"row": 1_u64 << 60}));

    trouble_stays_with_its_attempt(&rig, &daemon);
    for step in ["waits_for_its_signal", "holds_the_event_loop"] {
        let run = call(&daemon, step, rig.files.path(step));
        writes(&rig, step, "began");
        run.post("/cancel").ok();
        run.stops_as("CANCELED");
        writes(&rig, step, "stopped");
    }

    lab.shell(&rig, "npm test").succeeds();
}

fn trouble_stays_with_its_attempt(rig: &Rig, daemon: &Daemon) {
    let bystanders = ["one", "two"].map(|id| {
        let run = daemon.start(
            id,
            "call",
            json!(["bystander", rig.files.path("go"), {"retries": 0}]),
        );
        writes(rig, &format!("go.{id}"), "waits");
        run
    });

    for step in ["throws", "throws_in_a_timer", "forgets_to_await"] {
        let failure = call(daemon, step, Value::Null).failure();
        assert_eq!(
            (&failure["kind"], &failure["message"]),
            (&json!("Declined"), &json!("no funds")),
            "{step}"
        );
        assert_mentions(&failure["stack"], &["decline", "(src/steps/trouble.ts:11:"]);
    }
    assert_eq!(
        call(daemon, "throws_half_a_character", Value::Null).failure()["message"],
        "half \u{fffd}"
    );
    call(daemon, "throws_after_its_end", rig.files.path("late")).output();
    rig.files.raise("late");
    writes(rig, "late.thrown", "thrown");
    let flood = call(daemon, "floods", Value::Null);
    flood.output();
    assert!(flood.log().starts_with("xxx"));

    rig.files.raise("go");
    assert_eq!(
        bystanders[0].output(),
        bystanders[1].output(),
        "they shared a process"
    );
    for run in bystanders {
        assert_eq!(run.log(), format!("{0} waits\n{0} goes on ✓\n", run.id));
        assert_eq!(items(&run.step("bystander")["attempts"]).len(), 1);
    }
}

/// Starts a run of one step, which gets one attempt.
fn call<'a>(daemon: &'a Daemon, step: &str, input: impl Into<Value>) -> Run<'a> {
    daemon.start(step, "call", json!([step, input.into(), {"retries": 0}]))
}

#[track_caller]
fn writes(rig: &Rig, file: &str, line: &str) {
    wait_until(
        &format!("`{line}` in {file}"),
        || rig.files.lines(file),
        |lines| lines == &[line],
    );
}

#[test]
fn a_build_that_needs_node_names_the_line_to_add() {
    let rig = Rig::folder();
    let remedy = r#"add `"reprise": {"steps": "native"}` to package.json"#;
    rig.files.write(
        "app/package.json",
        "\u{feff}{\"name\": \"app\", \"main\": \"main.ts\"}\r\n",
    );
    let build = rig
        .bare_cli(&["build", &rig.files.path("app")])
        .with_compilers();
    for (source, cause) in [
        (
            "import { hash } from 'crypto'; hash();",
            r#"main.ts:2: "crypto" is part of Node.js"#,
        ),
        ("console.log(process.env.URL);", "main.ts:2"),
        ("console.log(Buffer.from(''));", "Node.js has `Buffer`"),
        ("console.log(import.meta.url);", "import.meta"),
    ] {
        rig.files
            .write("app/main.ts", format!("\u{feff}\r\n{source}\r\n"));
        build.fails_with(&[cause, remedy]);
    }

    rig.files.write(
        "app/package.json",
        r#"{"name": "app", "main": "main.ts", "reprise": {"steps": "node"}}"#,
    );
    build.fails_with(&[r#""node""#, r#"write `"reprise": {"steps": "native"}`"#]);
}
