//! `guest-examples/python-shop`, on PostgreSQL and MinIO.

use std::collections::BTreeSet;
use std::fs;
use std::sync::LazyLock;

use axum::http::Response;
use reprise_tests::{
    Mock, Postgres, Process, Received, Rig, Value, assert_mentions, eventually, json, wait_until,
};

use super::Project;

static SHOP: LazyLock<Project> =
    LazyLock::new(|| Project::build(&Rig::folder(), "guest-examples/python-shop"));

/// While `hold` has a row, an insert into `payments` waits. It commits later, even if its worker
/// has died by then.
const HOLD_PAYMENTS: &str = "
    create table hold as select 1;
    create function wait() returns trigger language plpgsql as $$
        begin while exists (select from hold) loop perform pg_sleep(0.05); end loop; return new; end $$;
    create trigger wait before insert on payments for each row execute function wait()";

const HELD: &str = "select count(*) from pg_stat_activity where state = 'active' and query like 'insert into payments%'";

fn payments(request: &Received, _: &[Received]) -> Response<String> {
    let order = request.body.parse::<Value>().unwrap()["order"].take();
    let status = if order == "declined" { 402 } else { 200 };
    Response::builder()
        .status(status)
        .body(json!({"id": format!("ch-{}", order.as_str().unwrap())}).to_string())
        .unwrap()
}

fn address(web: &Process) -> String {
    eventually("the web app to listen", || {
        let printed = web.stderr();
        let url = printed
            .split_once("running on ")
            .and_then(|(_, rest)| rest.split_once(' '));
        url.map(|(url, _)| url.to_owned()).ok_or(printed.clone())
    })
}

#[test]
fn each_row_is_written_once_though_the_daemon_and_the_worker_die() {
    let rig = Rig::s3();
    let database = Postgres::start();
    database.query(&fs::read_to_string(format!("{}/schema.sql", SHOP.folder)).unwrap());
    database.query(HOLD_PAYMENTS);
    let gateway = Mock::start(payments);
    let variables = [
        ("DATABASE_URL", database.url()),
        ("PAYMENTS_URL", gateway.url()),
    ];
    let configured = |cli| {
        variables
            .iter()
            .fold(cli, |cli: reprise_tests::Cli, (name, value)| {
                cli.env(name, value)
            })
    };

    let daemon = rig.serve(&SHOP.component());
    let worker = configured(SHOP.worker(&rig)).spawn();
    let web = configured(SHOP.shell(
        &rig,
        "exec .venv/bin/uvicorn shop.web:app --host 127.0.0.1 --port 0",
    ));
    let web = web.env("REPRISE_SERVER", &daemon.url().unwrap()).spawn();
    let orders = format!("{}/orders", address(&web));
    let place = |id: &str, cents: i64| {
        let order = json!({"id": id, "item": "lamp", "cents": cents});
        let request = reqwest::blocking::Client::new()
            .post(&orders)
            .header("content-type", "application/json");
        request
            .body(order.to_string())
            .send()
            .unwrap()
            .status()
            .as_u16()
    };
    assert_eq!(place("free", 0), 422);
    for (id, cents) in [
        ("a", 100),
        ("a", 100),
        ("b", 200),
        ("declined", 300),
        ("large", 90_000),
        ("rejected", 90_000),
    ] {
        assert_eq!(place(id, cents), 202);
    }
    daemon.run("order-large").stops_as("HALTED");
    daemon.run("order-rejected").stops_as("HALTED");
    wait_until(
        "two payments to be under way",
        || database.query(HELD),
        |count| count == "2",
    );

    drop(worker);
    daemon.crash_and_restart();
    database.query("delete from hold");
    wait_until(
        "the dead worker's rows",
        || database.query("select count(*) from payments"),
        |count| count == "2",
    );
    let _worker = configured(SHOP.worker(&rig)).spawn();

    daemon
        .run("order-large")
        .post("/asks/approve")
        .json(json!({"approved": true}))
        .ok();
    daemon
        .run("order-rejected")
        .post("/asks/approve")
        .json(json!({"approved": false}))
        .ok();
    for (id, cents) in [("a", 100), ("b", 200), ("large", 90_000)] {
        let receipt = json!({"order": id, "charge": format!("ch-{id}"), "cents": cents});
        assert_eq!(daemon.run(&format!("order-{id}")).output(), receipt);
    }
    assert_eq!(daemon.run("order-declined").failure()["kind"], "Declined");
    assert_eq!(daemon.run("order-rejected").failure()["kind"], "Rejected");
    assert_mentions(
        daemon.run("order-large").log(),
        &["the charge of 90000 cents got status 200"],
    );

    let paid = database.query("select order_id, charge, cents from payments order by 1");
    assert_eq!(paid, "a|ch-a|100\nb|ch-b|200\nlarge|ch-large|90000");
    let reserved = database.query("select order_id, released from reservations order by 1");
    assert_eq!(reserved, "a|f\nb|f\ndeclined|t\nlarge|f\nrejected|t");
    let requests = gateway.received();
    let keys: BTreeSet<_> = requests
        .iter()
        .map(|request| request.headers["idempotency-key"].as_bytes())
        .collect();
    assert_eq!(keys.len(), 4);
}

#[test]
fn its_own_tests_pass() {
    assert_mentions(
        SHOP.shell(&Rig::folder(), ".venv/bin/pytest")
            .spawn()
            .wait()
            .stdout,
        &["= 3 passed"],
    );
}
