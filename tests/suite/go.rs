//! What only the Go SDK has to get right: goroutines, and the runtime's own timers.

use reprise_tests::{Rig, guest, json};

#[test]
fn goroutines_and_their_timers_replay() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::example("go"), &["--replay-every-turn"]);
    let crew = daemon.start("crew", "crew", 12);
    assert_eq!(crew.output(), 506);

    let churn = daemon.start("churn", "churn", 6);
    assert_eq!(churn.output(), 36);
    assert_eq!(churn.spans("step").len(), 25);
    assert_eq!(json!(churn.spans("timer")), json!([]));
}

#[test]
fn a_cancel_stops_a_state_in_time_sleep() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("go"));
    let run = daemon.start("nap", "nap", 3600);
    run.waits_for("timer");
    run.post("/cancel").json(json!({})).ok();
    run.stops_as("CANCELED");
}
