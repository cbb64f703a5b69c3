//! Runs that wait for a person: pipelines and graphs.

use reprise_tests::{Rig, guest, items, json, on_each_store, texts};

on_each_store!(
    a_halted_item_holds_up_no_other_and_continues_after_a_crash,
    an_answer_is_validated_and_accepted_once,
);

fn a_halted_item_holds_up_no_other_and_continues_after_a_crash(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let halted = daemon.start("halted", "pipeline", 10);
    let passes = daemon.start("passes", "pipeline", -5);
    halted.stops_as("HALTED");
    assert_eq!(passes.output()["data"], 15);
    daemon.crash_and_restart();

    assert_eq!(halted.get("/attributes/data").ok(), 30);
    let inbox = daemon.get("/v1/asks").ok();
    assert_eq!(texts(items(&inbox["asks"]), "run"), ["halted"]);
    assert_eq!(inbox["asks"][0]["message"], "30 is above 20");

    rig.cli(&["answer", "halted", "continue", "{}"]).succeeds();
    assert_eq!(halted.output()["data"], 30);
    assert_eq!(daemon.get("/v1/asks").ok()["asks"], json!([]));
}

fn an_answer_is_validated_and_accepted_once(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    let run = daemon.start(
        "run",
        "expense",
        json!({"purpose": "a desk", "cents": 50_000}),
    );
    assert_eq!(
        run.stops_as("HALTED")["asks"][0]["message"],
        "Approve 50000 cents for a desk?"
    );
    daemon.crash_and_restart();

    let answer = |approved| run.post("/asks/review").json(json!({"approved": approved}));
    answer(json!("yes")).refused(400, &["/approved"]);
    answer(json!(true)).ok();
    answer(json!(false)).refused(409, &["`run`"]);
    assert_eq!(run.output()["reimburse"], 50_000);
}
