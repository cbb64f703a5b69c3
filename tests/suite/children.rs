//! Child runs.

use reprise_tests::{Rig, guest, json, on_each_store, wait_until};

on_each_store!(
    replay_never_starts_a_child_twice,
    a_parent_gets_its_childs_failure,
    children_follow_their_policy_when_the_parent_closes,
    a_cancel_between_request_and_start_reaches_the_child,
);

fn replay_never_starts_a_child_twice(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--replay-every-turn"]);
    let parent = daemon.start("parent", "parent", ());
    let child = daemon.run(parent.waits_for("child")["run"].as_str().unwrap());
    child.reaches("at open");
    daemon.kill();
    rig.files.raise("open");
    daemon.restart();

    assert_eq!(parent.output(), json!([child.id, "through"]));
    assert_eq!(child.show()["parent"], "parent");
    assert_eq!(child.notes(), ["before", "at open", "at open", "after"]);
    assert_eq!(daemon.list("").len(), 2);
}

fn a_parent_gets_its_childs_failure(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    rig.files.raise("broken");
    assert_eq!(
        daemon.start("parent", "unlucky_parent", ()).failure()["kind"],
        "Broken"
    );
}

fn children_follow_their_policy_when_the_parent_closes(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let parent = daemon.start("parent", "family", ());
    let [canceled, forced, left] = ["canceled", "forced", "left"].map(|id| daemon.run(id));
    for child in [&canceled, &forced, &left] {
        child.waits_for("receive");
    }
    parent.send("go", ());
    parent.output();

    canceled.stops_as("CANCELED");
    assert_eq!(canceled.notes(), ["told"]);
    forced.stops_as("CANCELED");
    assert!(forced.notes().is_empty());
    left.send("go", "still here");
    assert_eq!(left.output(), "still here");
}

fn a_cancel_between_request_and_start_reaches_the_child(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let child = daemon.run("child");
    for delay in [0, 3600] {
        assert_eq!(
            daemon
                .start(&format!("delay-{delay}"), "fickle_parent", delay)
                .output(),
            "canceled"
        );
        child.stops_as("CANCELED");
        wait_until(
            "the child to be deletable",
            || child.delete().send(),
            |reply| reply.status == 204,
        );
    }
}
