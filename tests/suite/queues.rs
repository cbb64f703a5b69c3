//! The protocol for outside workers, and the limits on queues.

use reprise_tests::{
    Daemon, Request, Rig, Value, assert_mentions, guest, items, json, on_each_store, time,
    wait_until,
};
use reqwest::Method;

on_each_store!(
    a_silent_workers_task_goes_to_another,
    a_token_outlives_the_daemon_and_is_good_for_one_answer
);

fn poll(daemon: &Daemon) -> Request<'_> {
    daemon.post("/v1/queues/q/poll")
}

fn take(daemon: &Daemon, worker: &str) -> Value {
    poll(daemon).json(json!({"worker": worker})).waiting().ok()
}

fn say<'a>(daemon: &'a Daemon, verb: &str, task: &Value, mut body: Value) -> Request<'a> {
    body["token"] = task["token"].clone();
    daemon.post(&format!("/v1/tasks/{verb}")).json(body)
}

fn set_queue(daemon: &Daemon, settings: Value) -> Request<'_> {
    daemon.request(Method::PUT, "/v1/queues/q").json(settings)
}

fn a_silent_workers_task_goes_to_another(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start(
        "run",
        "queued",
        json!({"input": [1], "heartbeat_timeout": 4}),
    );
    let first = take(&daemon, "silent");
    assert_eq!(
        (&first["input"], &first["info"]["step"]),
        (&json!([1]), &json!("job"))
    );
    assert_eq!(
        (
            &first["timeout_seconds"],
            &first["heartbeat_timeout_seconds"]
        ),
        (&json!(null), &json!(4.0))
    );
    assert_eq!(first["digest"], run.show()["digest"]);
    assert_eq!(
        say(
            &daemon,
            "heartbeat",
            &first,
            json!({"details": {"rows": 200}})
        )
        .ok(),
        json!({"cancel": false})
    );
    say(&daemon, "heartbeat", &first, json!({})).ok();

    let second = take(&daemon, "heir");

    assert_eq!(
        (&second["info"]["attempt"], &second["info"]["heartbeat"]),
        (&json!(2), &json!({"rows": 200}))
    );
    assert_eq!(
        second["info"]["idempotency_key"],
        first["info"]["idempotency_key"]
    );
    say(&daemon, "complete", &first, json!({"output": "late"})).refused(409, &["timed out"]);
    say(
        &daemon,
        "complete",
        &second,
        json!({"output": "done", "log": "all rows"}),
    )
    .send()
    .expect(204);
    say(&daemon, "heartbeat", &first, json!({})).refused(409, &["timed out"]);
    assert_eq!(
        (run.output(), run.log()),
        (json!("done"), "all rows".into())
    );
}

fn a_token_outlives_the_daemon_and_is_good_for_one_answer(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("a.b/ü", "queued", json!({}));
    let task = take(&daemon, "worker");
    daemon.crash_and_restart();
    poll(&daemon).send().expect(204);

    let answer =
        say(&daemon, "complete", &task, json!({"output": 1})).header("idempotency-key", "answer");
    answer.clone().send().expect(204);
    answer.send().expect(204);
    say(&daemon, "complete", &task, json!({"output": 2})).refused(409, &["already has a result"]);
    say(
        &daemon,
        "fail",
        &task,
        json!({"failure": {"message": "no"}}),
    )
    .refused(409, &["already has a result"]);
    assert_eq!(run.output(), 1);
}

#[test]
fn a_failure_is_retried_unless_it_is_final() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "queued", json!({}));
    for failure in [
        json!({"message": "again"}),
        json!({"kind": "Declined", "message": "no", "retryable": false}),
    ] {
        say(
            &daemon,
            "fail",
            &take(&daemon, "worker"),
            json!({"failure": failure}),
        )
        .send()
        .expect(204);
    }
    assert_eq!(run.failure()["kind"], "Declined");
}

#[test]
fn a_heartbeat_brings_the_cancel() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "queued", json!({}));
    let task = take(&daemon, "worker");
    say(&daemon, "confirm-cancel", &task, json!({})).refused(409, &["not canceled"]);
    run.post("/cancel").ok();
    run.stops_as("CANCELED");

    assert_eq!(
        say(&daemon, "heartbeat", &task, json!({})).ok(),
        json!({"cancel": true})
    );
    say(&daemon, "complete", &task, json!({})).refused(409, &["was canceled"]);
    say(&daemon, "confirm-cancel", &task, json!({}))
        .send()
        .expect(204);
    say(&daemon, "heartbeat", &task, json!({})).refused(409, &["already has a result"]);
}

#[test]
fn each_timeout_names_itself() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    for (option, is_taken) in [
        ("queue_timeout", false),
        ("total_timeout", false),
        ("timeout", true),
    ] {
        let run = daemon.start(
            option,
            "queued",
            json!({option: 0.2, "retries": u32::from(!is_taken)}),
        );
        if is_taken {
            take(&daemon, "worker");
        }
        assert_mentions(run.failure(), &[&format!("its `{option}`")]);
    }
}

#[test]
fn a_lapsed_lease_spends_no_attempt() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    daemon.start("run", "queued", json!({"retries": 0}));
    let lost = poll(&daemon).json(json!({"lease": "1s"})).waiting().ok();
    assert_eq!(take(&daemon, "heir")["info"]["attempt"], 1);
    say(&daemon, "complete", &lost, json!({})).refused(409, &["timed out"]);
}

#[test]
fn many_polls_share_a_queue_within_its_concurrency() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "3"]);
    set_queue(&daemon, json!({"concurrency": 3})).ok();
    for number in 0..8 {
        daemon
            .start(
                &format!("run-{}", 9 - number),
                "queued",
                json!({"input": number}),
            )
            .waits_for("step");
    }

    let mut tasks: Vec<Value> = std::thread::scope(|scope| {
        let polls: Vec<_> = (0..12)
            .map(|_| scope.spawn(|| poll(&daemon).query("wait", "2s").send()))
            .collect();
        let replies = polls.into_iter().map(|poll| poll.join().unwrap());
        replies
            .filter(|reply| reply.status != 204)
            .map(|reply| reply.expect(200).json())
            .collect()
    });

    tasks.sort_by_key(|task| task["input"].as_u64());
    assert_eq!(
        tasks.iter().map(|task| &task["input"]).collect::<Vec<_>>(),
        [0, 1, 2]
    );
    let listed = &rig.cli(&["queue", "list", "--json"]).json()["queues"][0];
    assert_eq!(
        (&listed["name"], &listed["waiting"], &listed["running"]),
        (&json!("q"), &json!(5), &json!(3))
    );
    daemon.run("run-6").post("/cancel").waiting().ok();
    say(&daemon, "complete", &tasks[0], json!({}))
        .send()
        .expect(204);
    assert_eq!(take(&daemon, "worker")["input"], 4, "task 3 was canceled");
    poll(&daemon).send().expect(204);
}

#[test]
fn a_rate_spaces_tasks_out() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    for number in 0..4 {
        daemon.start(&number.to_string(), "queued", json!({}));
    }
    let waiting = || daemon.get("/v1/queues").ok();
    wait_until("the tasks to be listed", waiting, |page| {
        page["queues"][0]["waiting"] == 4
    });
    set_queue(&daemon, json!({"rate": 4})).ok();

    let began = jiff::Timestamp::now();
    let last = (0..4)
        .map(|_| take(&daemon, "worker"))
        .collect::<Vec<_>>()
        .remove(3);
    let history = daemon
        .run(last["info"]["run"].as_str().unwrap())
        .get("/history")
        .ok();
    let claimed = time(&items(&history["events"]).last().unwrap()["time"]);
    assert!(claimed.duration_since(began).as_millis() >= 740);
}

#[test]
fn bad_requests_say_what_is_wrong() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    set_queue(&daemon, json!({"rate": 0})).refused(400, &["above 0"]);
    set_queue(&daemon, json!({"concurency": 1})).refused(400, &["did you mean `concurrency`"]);
    poll(&daemon)
        .json(json!({"lease": 0}))
        .refused(400, &["at least 1s"]);
    poll(&daemon)
        .query("namespace", "nowhere")
        .refused(404, &["no namespace"]);
    say(&daemon, "complete", &json!({"token": "x"}), json!({}))
        .refused(400, &["not a task's token"]);
    rig.cli(&["queue", "set", "q", "--rate", "NaN"])
        .fails_with(&["above 0"]);
}
