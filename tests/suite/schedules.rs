//! Schedules, by the real clock. `host/engine/tests` has those that need another.

use reprise_tests::{
    Daemon, Request, Rig, Value, guest, items, json, on_each_store, texts, time, wait_until,
};
use reqwest::Method;

on_each_store!(each_tick_starts_one_run_across_crashes);

fn set(daemon: &Daemon, spec: Value) -> Request<'_> {
    daemon.request(Method::PUT, "/v1/schedules/s").json(spec)
}

/// Waits for the schedule to have `count` recent ticks with this outcome, and returns them, oldest
/// first.
fn ticks(daemon: &Daemon, outcome: &str, count: usize) -> Vec<Value> {
    let look = || {
        let schedule = daemon.get("/v1/schedules/s").ok();
        items(&schedule["recent"])
            .iter()
            .rev()
            .filter(|tick| tick["outcome"] == outcome)
            .cloned()
            .collect::<Vec<_>>()
    };
    wait_until(&format!("ticks to be {outcome}"), look, |ticks| {
        ticks.len() >= count
    })
}

fn each_tick_starts_one_run_across_crashes(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "2"]);
    set(
        &daemon,
        json!({"every": 1, "workflow": "diamond", "input": 1, "overlap": "allow", "missed": "all"}),
    )
    .ok();
    for _ in 0..2 {
        let before = daemon.list("").len();
        wait_until(
            "another run",
            || daemon.list("").len(),
            |&runs| runs > before,
        );
        daemon.crash_and_restart();
    }
    let now = jiff::Timestamp::now();
    wait_until(
        "it to catch up",
        || ticks(&daemon, "started", 1),
        |ticks| time(&ticks[ticks.len() - 1]["time"]) > now,
    );
    daemon.post("/v1/schedules/s/pause").ok();

    let mut ids = texts(&daemon.list(""), "id");
    ids.sort();
    let seconds: Vec<i64> = ids
        .iter()
        .map(|id| time(&id["s-".len()..].into()).as_second())
        .collect();
    assert!(
        seconds.len() >= 3 && seconds.windows(2).all(|pair| pair[1] == pair[0] + 1),
        "{ids:?}"
    );
    for id in ids.iter() {
        assert_eq!(daemon.run(id).output(), 13);
    }
}

#[test]
fn by_default_a_tick_is_skipped_while_the_run_before_is_open() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    set(
        &daemon,
        json!({"cron": "* * * * * *", "workflow": "listener"}),
    )
    .ok();
    let skipped = ticks(&daemon, "skipped", 2);
    let runs = texts(&daemon.list(""), "id");
    assert_eq!(runs, texts(&skipped[..1], "run"));

    daemon.run(&runs[0]).send("go", 0);
    wait_until("a second run", || daemon.list("").len(), |&runs| runs == 2);
}

#[test]
fn a_tick_can_wait_for_the_run_before_or_cancel_it() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    for (overlap, seconds, status) in [("queue", 1.5, "SUCCESSFUL"), ("cancel", 3600.0, "CANCELED")]
    {
        let path = format!("/v1/schedules/{overlap}");
        let spec = json!({"every": 1, "workflow": "sleeper", "input": seconds, "overlap": overlap});
        daemon.request(Method::PUT, &path).json(spec).ok();
        let look = || {
            texts(&daemon.list(""), "id")
                .into_iter()
                .filter(|id| id.starts_with(overlap))
                .rev()
                .collect()
        };
        let ids: Vec<String> = wait_until("two runs", look, |ids: &Vec<_>| ids.len() >= 2);
        daemon.request(Method::DELETE, &path).send().expect(204);

        let first = daemon.run(&ids[0]);
        let second = daemon.run(&ids[1]);
        assert_eq!(first.show()["status"], status);
        let closed = time(&items(&first.get("/history").ok()["events"]).last().unwrap()["time"]);
        assert!(closed <= time(&second.show()["stats"]["create_time"]));
    }
}

#[test]
fn a_refused_start_is_recorded_and_the_schedule_goes_on() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    set(
        &daemon,
        json!({"every": 1, "workflow": "diamond", "input": 1, "paused": true}),
    )
    .ok();
    daemon.post("/v1/workflows/diamond/deprecate").ok();
    daemon.post("/v1/schedules/s/resume").ok();
    reprise_tests::assert_mentions(&ticks(&daemon, "refused", 1)[0]["error"], &["deprecated"]);
    daemon.post("/v1/workflows/diamond/undeprecate").ok();
    ticks(&daemon, "started", 1);
}

#[test]
fn an_impossible_schedule_is_refused() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    for (mut spec, why) in [
        (json!({"cron": "0 0 30 2 *"}), "never tick"),
        (json!({"cron": "61 * * * *"}), "not a cron expression"),
        (json!({"cron": "*/0 é * * *"}), "not a cron expression"),
        (
            json!({"cron": "@daily", "timezone": "Europe/Berln"}),
            "`Europe/Berlin`",
        ),
        (json!({"cron": "@daily", "every": "1h"}), "either"),
        (json!({"every": 0}), "at least 1s"),
        (json!({"every": "1h", "input": "text"}), "does not fit"),
    ] {
        spec["workflow"] = "diamond".into();
        set(&daemon, spec).refused(400, &[why]);
    }
    set(&daemon, json!({"every": "1h", "workflow": "diamant"})).refused(404, &["`diamond`"]);
    assert_eq!(
        daemon.get("/v1/schedules").ok(),
        json!({"schedules": [], "next": null})
    );
}

#[test]
fn the_command_line_previews_pauses_triggers_and_deletes() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let schedule = |arguments: &[&str]| rig.cli(&["schedule"]).args(arguments).args(&["--json"]);
    let set = [
        "set",
        "leap",
        "diamond",
        "--input",
        "2",
        "--cron",
        "0 9 29 2 *",
        "--timezone",
        "Asia/Tokyo",
    ];

    let preview = schedule(&set).args(&["--dry-run"]).json();
    assert_eq!(items(&preview["upcoming"]).len(), 5);
    for tick in items(&preview["upcoming"]).iter() {
        reprise_tests::assert_mentions(tick, &["-02-29T00:00:00"]);
    }
    schedule(&["show", "leap"]).fails_with(&["no schedule `leap`"]);

    schedule(&set).succeeds();
    assert_eq!(
        schedule(&["pause", "leap"]).json()["settings"]["paused"],
        true
    );
    let run = schedule(&["trigger", "leap"]).json();
    assert_eq!(daemon.run(run["id"].as_str().unwrap()).output(), 15);
    assert_eq!(
        schedule(&["resume", "leap"]).json()["settings"],
        preview["settings"]
    );
    assert_eq!(
        texts(items(&schedule(&["list"]).json()["schedules"]), "name"),
        ["leap"]
    );
    schedule(&["delete", "leap"]).succeeds();
    schedule(&["delete", "leap"]).fails_with(&["no schedule `leap`"]);
}

#[test]
fn the_command_line_changes_only_the_settings_that_it_is_given() {
    let rig = Rig::folder();
    let _daemon = rig.serve(&guest::v1());
    let command = |line: &str| {
        rig.cli(&["schedule", "set", "s"])
            .args(&line.split(' ').collect::<Vec<_>>())
    };
    let set = |line: &str| command(line).args(&["--json"]).json()["settings"].take();
    command("--every 1h").fails_with(&["no schedule `s`", "WORKFLOW"]);
    command("diamond --input 2").fails_with(&["`cron`", "`every`"]);

    let mut expected = set(
        "diamond --input 2 --cron @daily --timezone Asia/Tokyo --timeout 1m --overlap queue \
                            --missed all --attribute a=1 --metadata {} --paused",
    );
    (expected["cron"], expected["attributes"]) = (json!("@weekly"), json!({"a": 1, "b": 2}));
    assert_eq!(set("--cron @weekly --attribute b=2"), expected);

    let mut expected = json!({
        "every": "1h", "workflow": "diamond", "input": 2, "attributes": {"a": 1, "b": 2},
        "missed": "all", "paused": true,
    });
    assert_eq!(
        set("--every 1h --timeout none --metadata null --overlap skip"),
        expected
    );
    expected.as_object_mut().unwrap().remove("every");
    expected["cron"] = json!("@daily");
    assert_eq!(set("--cron @daily"), expected);
}

#[test]
fn a_schedule_takes_other_cron_dialects_and_the_options_for_retries() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let set_cron = |cron: &str| {
        rig.cli(&[
            "schedule", "set", "s", "listener", "--paused", "--cron", cron,
        ])
    };
    let output = set_cron("CRON_TZ=Asia/Tokyo 0 0 */2 * 1").spawn().wait();
    assert!(output.stderr.contains("`0 0 */2 * +1`"));
    assert_eq!(output.json()["settings"]["timezone"], "Asia/Tokyo");
    let schedule = set_cron("CRON_TZ=Europe/Berlin @daily").json();
    assert_eq!(schedule["settings"]["timezone"], "Europe/Berlin");
    assert!(schedule["warnings"].is_null());

    let schedule = set_cron("@every 1h30m")
        .args(&["--retries", "2", "--retry-final", "false"])
        .json();
    assert_eq!(schedule["settings"]["every"], "1h30m");
    let run = daemon.post("/v1/schedules/s/trigger").ok();
    assert_eq!(run["options"], json!({"retries": 2, "retry_final": false}));

    // The same settings in another notation are no edit, so the first text stays.
    for metadata in [r#"{"a":1,"b":2}"#, r#"{"b":2,"a":1}"#] {
        set_cron("@daily")
            .args(&["--metadata", metadata])
            .succeeds();
    }
    let shown = rig.cli(&["schedule", "show", "s", "--json"]).succeeds();
    assert!(shown.contains(r#"{"a":1,"b":2}"#), "{shown}");
}
