//! Durable timers.

use jiff::{SignedDuration, Timestamp};
use reprise_tests::{Rig, assert_mentions, guest, on_each_store, time};

on_each_store!(
    timers_keep_their_deadlines_across_a_crash,
    a_timer_out_of_range_is_dealt_with_at_once
);

fn timers_keep_their_deadlines_across_a_crash(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let long = daemon.start("long", "sleeper", 3600);
    let timer = long.waits_for("timer");
    assert_eq!(
        time(&timer["until"]).duration_since(time(&timer["since"])),
        SignedDuration::from_hours(1)
    );
    let date = Timestamp::from_second(Timestamp::now().as_second() + 3).unwrap();
    let by_date = daemon.start("date", "alarm", date.to_string());
    let by_duration = daemon.start("short", "sleeper", 2);

    daemon.crash_and_restart();

    assert_eq!(long.waits_for("timer"), timer);
    assert!(time(&by_date.stops_as("SUCCESSFUL")["stats"]["end_time"]) >= date);
    let stats = &by_duration.stops_as("SUCCESSFUL")["stats"];
    assert!(
        time(&stats["end_time"])
            .duration_since(time(&stats["start_time"]))
            .as_secs()
            >= 2
    );
}

fn a_timer_out_of_range_is_dealt_with_at_once(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    daemon
        .start("past", "alarm", "1999-01-01T00:00:00Z")
        .output();
    daemon.start("zero", "sleeper", 0).output();
    assert_eq!(
        daemon.start("negative", "sleeper", -1).failure()["kind"],
        "invalid"
    );
    assert_mentions(
        daemon
            .start("far", "alarm", "2999-01-01T00:00:00Z")
            .failure(),
        &["`timer`"],
    );
}
