//! Any daemon answers any request.

use reprise_tests::{
    Daemon, Rig, assert_mentions, guest, items, json, on_each_store, texts, wait_until,
};
use reqwest::Method;

use super::trio;

on_each_store!(any_daemon_answers_for_all_partitions);

fn any_daemon_answers_for_all_partitions(rig: &Rig) {
    let daemons = trio(rig);
    let table = rig.cli(&["cluster"]).succeeds();
    for daemon in daemons.iter() {
        assert_mentions(&table, &[&daemon.url().unwrap()]);
    }
    lists_and_searches(&daemons);
    queues(&daemons);
    schedules(&daemons);
    deploys(&daemons);
    rig.cli(&["verify"]).succeeds();
}

fn lists_and_searches(daemons: &[Daemon]) {
    let id = |amount| format!("order-{amount}");
    for (amount, daemon) in (0..24).zip(daemons.iter().cycle()) {
        daemon.start_with(
            &id(amount),
            json!({"workflow": "order", "attributes": {"amount": amount}}),
        );
    }
    for daemon in daemons {
        let ids = |name, value| -> Vec<String> {
            let pages = daemon
                .get("/v1/runs")
                .query(name, value)
                .query("limit", 5)
                .pages();
            pages
                .iter()
                .flat_map(|page| texts(items(&page["runs"]), "id"))
                .collect()
        };
        assert_eq!(
            ids("status", "RUNNING"),
            Vec::from_iter((0..24).rev().map(id))
        );
        assert_eq!(
            ids("query", "amount >= 10 ORDER BY amount"),
            Vec::from_iter((10..24).map(id))
        );
        assert_eq!(daemon.get("/v1/counts").ok()["total"], 24);
    }
}

fn queues(daemons: &[Daemon; 3]) {
    daemons[0]
        .request(Method::PUT, "/v1/queues/q")
        .json(json!({"concurrency": 1}))
        .ok();
    let runs: Vec<_> = (0..9)
        .map(|n| daemons[0].start(&format!("job-{n}"), "queued", json!({"input": n})))
        .collect();
    for turn in 0..runs.len() {
        let poll = |place: usize| daemons[place % 3].post("/v1/queues/q/poll");
        let task = poll(turn).waiting().ok();
        poll(turn + 1).send().expect(204);
        let answer = json!({"token": task["token"], "output": task["input"]});
        daemons[(turn + 2) % 3]
            .post("/v1/tasks/complete")
            .json(answer)
            .send()
            .expect(204);
    }
    for (run, number) in runs.iter().zip(0..) {
        assert_eq!(run.output(), number);
    }
}

fn schedules(daemons: &[Daemon; 3]) {
    let spec = json!({"every": "1s", "workflow": "march", "input": 1, "overlap": "allow", "missed": "all"});
    daemons[0]
        .request(Method::PUT, "/v1/schedules/tick")
        .json(spec)
        .ok();
    let ticks = || {
        daemons[1]
            .get("/v1/runs")
            .query("query", "workflow = 'march' AND status = 'SUCCESSFUL'")
            .ok()
    };
    let ticks = wait_until("three ticks", ticks, |ticks| {
        items(&ticks["runs"]).len() >= 3
    });
    for id in texts(items(&ticks["runs"]), "id") {
        assert_eq!(daemons[2].run(&id).spans("step").len(), 1);
    }
    assert!(items(&daemons[2].get("/v1/schedules/tick").ok()["recent"]).len() >= 2);
    daemons[2].post("/v1/schedules/tick/pause").ok();
}

fn deploys(daemons: &[Daemon; 3]) {
    daemons[2].deploy(&guest::v2());
    for number in 0..8 {
        assert_eq!(
            daemons[2]
                .start(&format!("fixed-{number}"), "buggy", ())
                .output(),
            2
        );
    }
    for daemon in daemons {
        wait_until(
            "the new version",
            || daemon.get("/v1/workflows/buggy").ok(),
            |workflow| workflow["version"] == 2,
        );
    }
}

#[test]
fn the_peer_route_takes_only_the_secret_of_its_own_store() {
    let rig = Rig::folder();
    let other = Rig::folder();
    let daemon = rig.daemon(&[]);
    let _other_daemon = other.daemon(&[]);
    let with_secret_of = |rig: &Rig| {
        let format = std::fs::read(format!("{}/format", rig.store())).unwrap();
        let format: serde_json::Value = serde_json::from_slice(&format).unwrap();
        daemon.post("/v1/peer").header(
            "Authorization",
            &format!("Bearer {}", format["secret"].as_str().unwrap()),
        )
    };
    daemon.post("/v1/peer").refused(401, &["only daemons"]);
    daemon
        .post("/v1/peer")
        .header("Authorization", "Bearer ")
        .refused(401, &["only daemons"]);
    with_secret_of(&other).refused(401, &["only daemons"]);
    assert_mentions(
        with_secret_of(&rig).body("noise").send_once().unwrap().text,
        &["cannot be read"],
    );
}
