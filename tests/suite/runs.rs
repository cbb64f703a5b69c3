//! Starting, showing, listing, resuming and deleting runs.

use reprise_tests::{Rig, guest, items, json, on_each_store, texts, time};

on_each_store!(
    metadata_is_there_at_once_and_a_resume_renews_its_times,
    starting_an_id_again_returns_the_run_or_conflicts,
    an_idempotency_key_makes_a_write_happen_once,
    lists_page_through_several_statuses,
    history_pages_through_every_event,
    only_a_closed_run_can_be_deleted,
);

fn metadata_is_there_at_once_and_a_resume_renews_its_times(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let metadata = json!({"customer": {"id": 7}});
    let run = daemon.start_with(
        "run",
        json!({"workflow": "gated", "metadata": metadata, "priority": 2}),
    );
    run.reaches("at open");
    let running = run.show();
    assert_eq!(running["status"], "RUNNING");
    assert_eq!(running["user_metadata"], metadata);
    assert_eq!(running["options"]["priority"], 2);
    assert_eq!(running["stats"]["end_time"], json!(null));
    let step = run.get("/steps/gate").ok();
    assert_eq!(
        (&step["status"], &step["stats"]["end_time"]),
        (&json!("RUNNING"), &json!(null))
    );

    run.post("/fail").ok();
    let failed = run.stops_as("FAILED");
    rig.files.raise("open");
    run.post("/resume").ok();
    let resumed = run.stops_as("SUCCESSFUL");
    assert!(time(&resumed["stats"]["start_time"]) >= time(&failed["stats"]["end_time"]));
    assert!(time(&resumed["stats"]["end_time"]) > time(&failed["stats"]["end_time"]));
    run.post("/resume").refused(409, &["SUCCESSFUL"]);
}

fn starting_an_id_again_returns_the_run_or_conflicts(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| daemon.start("run", "march", 2));
        }
    });
    let run = daemon.run("run");
    let first = run.stops_as("SUCCESSFUL");

    assert_eq!(
        run.put(json!({"workflow": "march", "input": 2})).ok(),
        first
    );
    run.put(json!({"workflow": "march", "input": 3}))
        .refused(409, &["`run`", "another"]);
    run.put(json!({"workflow": "even_fails", "input": 2}))
        .refused(409, &["`run`", "another"]);
    assert_eq!(run.show(), first);
    assert_eq!(run.notes(), ["0", "1"]);
}

fn an_idempotency_key_makes_a_write_happen_once(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let start = daemon
        .post("/v1/runs")
        .header("Idempotency-Key", "start")
        .json(json!({"workflow": "listener"}));
    let run = daemon.run(start.clone().ok()["id"].as_str().unwrap());
    let send = run
        .post("/channels/unread")
        .header("Idempotency-Key", "send");
    send.clone().json(1).ok();

    daemon.crash_and_restart();

    assert_eq!(start.ok()["id"], run.id);
    send.clone().json(1).ok();
    send.json(2).refused(409, &["Idempotency-Key"]);
    assert_eq!(run.show()["channels"], json!({"unread": 1}));
    assert_eq!(daemon.list("").len(), 1);
}

fn lists_page_through_several_statuses(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    rig.files.raise("broken");
    for number in 0..7 {
        daemon
            .start(&format!("run-{number}"), "even_fails", number)
            .get("")
            .waiting()
            .ok();
    }
    daemon.start("open", "listener", ());

    let pages = daemon
        .get("/v1/runs")
        .query("status", "FAILED,SUCCESSFUL")
        .query("limit", 3)
        .pages();
    let ids: Vec<_> = pages
        .iter()
        .map(|page| texts(items(&page["runs"]), "id"))
        .collect();
    assert_eq!(
        ids,
        [
            &["run-6", "run-5", "run-4"][..],
            &["run-3", "run-2", "run-1"],
            &["run-0"]
        ]
    );
    assert_eq!(texts(&daemon.list("RUNNING"), "id"), ["open"]);
    assert!(daemon.list("HALTED").is_empty());
    daemon
        .get("/v1/runs")
        .query("status", "FAILD")
        .refused(400, &["FAILD", "FAILED"]);
}

fn history_pages_through_every_event(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "march", 5);
    let length = run.stops_as("SUCCESSFUL")["events"].as_u64().unwrap();
    let pages = run.get("/history").query("limit", 4).pages();
    let events: Vec<_> = pages
        .iter()
        .flat_map(|page| items(&page["events"]))
        .collect();
    assert!(pages.len() > 2);
    assert_eq!(
        events.iter().map(|event| &event["seq"]).collect::<Vec<_>>(),
        Vec::from_iter(0..length)
    );
    assert!(events.iter().map(|event| time(&event["time"])).is_sorted());
    assert_eq!(
        (&events[0]["kind"], &events[events.len() - 1]["kind"]),
        (&json!("started"), &json!("closed"))
    );
    assert_eq!(
        run.get("/history").query("after", 2).ok()["events"][0]["seq"],
        3
    );
    assert_eq!(
        run.get("/history").query("after", u64::MAX).ok(),
        json!({"events": [], "next": null})
    );
    run.get("/history")
        .query("after", "last")
        .refused(400, &["`after`", "`next`"]);

    run.get("/spans")
        .query("kind", "timer,steps")
        .refused(400, &["did you mean `step`"]);
    let pages = run
        .get("/spans")
        .query("kind", "step")
        .query("limit", 2)
        .pages();
    assert_eq!(
        pages
            .iter()
            .map(|page| items(&page["spans"]).len())
            .collect::<Vec<_>>(),
        [2, 2, 1]
    );
}

fn only_a_closed_run_can_be_deleted(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start("run", "listener", ());
    run.delete().refused(409, &["RUNNING", "cancel"]);
    run.send("go", "first");
    assert_eq!(run.output(), "first");
    run.delete().send().expect(204);

    daemon.crash_and_restart();

    run.get("").refused(404, &["`run`"]);
    assert!(daemon.list("").is_empty());
    assert_eq!(daemon.start("run", "march", 1).output(), 1);
    assert_eq!(
        texts(&run.spans("state"), "name"),
        ["march"],
        "nothing is left of the first run"
    );
}

#[test]
fn a_repeat_may_write_the_same_value_in_another_way() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let first = r#"{"a": "é", "b": 12345678901234567890123}"#;
    let same = r#"{"b":1.2345678901234567890123e22,"a":"\u00e9"}"#;
    let other = r#"{"a": "é", "b": 12345678901234567890124}"#;

    let start = |input: &str| {
        let options = format!(r#"{{"workflow": "echo", "input": {input}}}"#);
        daemon.run("echo").put(json!({})).body(options)
    };
    start(first).ok();
    start(same).ok();
    start(other).refused(409, &["another workflow or input"]);

    let run = daemon.start("run", "tally", ());
    let send = |message: &str| {
        let request = run.post("/channels/other").body(message);
        request.header("Idempotency-Key", "once")
    };
    send(first).ok();
    daemon.crash_and_restart();
    assert_eq!(send(same).ok()["channels"], json!({"other": 1}));
    send(other).refused(409, &["Idempotency-Key"]);
}
