//! Graphs, pipelines and deciders, in each SDK that has them.

use reprise_tests::{Value, assert_mentions, json, texts};

use super::Setup;

pub fn a_graph_picks_edges_and_waits_for_a_person(setup: &Setup) {
    let claim = |purpose: &str, cents: u64| json!({"purpose": purpose, "cents": cents});
    let small = setup.start("expense", claim("tea", 300));
    assert_eq!(small.output()["reimburse"], 300);
    assert!(small.spans("ask").is_empty());

    let large = setup.start("expense", claim("a desk", 50_000));
    assert_eq!(
        large.stops_as("HALTED")["asks"][0]["message"],
        "Approve 50000 cents for a desk?"
    );
    let answer = |approved| {
        large
            .post("/asks/review")
            .json(json!({"approved": approved}))
    };
    answer(json!("yes")).refused(400, &["/approved"]);
    answer(json!(true)).ok();
    assert_eq!(large.output()["reimburse"], 50_000);

    let failure = setup.start("expense", claim("nothing", 0)).failure();
    assert_eq!(failure["kind"], "EmptyClaim");
    assert_mentions(&failure["stack"], &["expense."]);
    for (workflow, input) in [("expense", json!({"purpose": 1})), ("fulfil", json!([]))] {
        let start = json!({"workflow": workflow, "input": input});
        setup.new_run().put(start).refused(400, &[]);
    }

    // The host supplies the input of a task that an override enters.
    let overridden = setup.start("expense", claim("a chair", 20_000));
    overridden.stops_as("HALTED");
    let command = ["override", &overridden.id, "--cancel", "--start", "settled"];
    setup.rig.cli(&command).succeeds();
    let mut unpaid = claim("a chair", 20_000);
    unpaid["approved"] = json!(false);
    assert_eq!(overridden.output(), unpaid);
}

pub fn a_graph_merges_only_what_each_task_changed(setup: &Setup) {
    let done = json!({"paid": true, "packed": true, "parcel": {"labels": 0}});
    for order in [json!({"paid": false, "packed": false}), Value::Null] {
        assert_eq!(setup.start("fulfil", order).output(), done);
    }

    let run = setup.new_run();
    let input = r#"{"id": 123456789012345678901, "parcel": {"kilos": 0.10000000000000000001}}"#;
    let command = ["start", "fulfil", "--id", &run.id, "--input", input];
    setup.rig.cli(&command).succeeds();
    run.stops_as("SUCCESSFUL");
    assert_mentions(
        run.get("/attributes/data").send().text,
        &["123456789012345678901", "0.10000000000000000001"],
    );
}

pub fn tasks_that_change_one_field_conflict_unless_they_share_a_lock(setup: &Setup) {
    let run = setup.start("label_twice", json!({}));
    let failure = run.failure();
    assert_eq!(failure["kind"], "conflict");
    assert_mentions(
        &failure["message"],
        &["`front`", "`back`", "`/parcel/labels`", "lock", "rerun"],
    );
    // The message begins with the task that could not merge.
    let task = failure["message"].as_str().unwrap().split('`').nth(1);
    setup.rig.cli(&["rerun", &run.id, task.unwrap()]).succeeds();
    assert_eq!(run.output()["parcel"]["labels"], 2);

    let careful = setup.start("label_twice", json!({"careful": true}));
    assert_eq!(careful.output()["parcel"]["labels"], 2);
}

pub fn answers_and_messages_are_merged_like_results(setup: &Setup) {
    let ship = |quote: Value| {
        let run = setup.start("shipment", json!({"parcel": {"kilos": 2}}));
        // Without tokens, every caller has the name `local`.
        let ask = &run.stops_as("HALTED")["asks"][0];
        assert_eq!(ask["assignees"], json!(["local"]));
        run.waits_for("receive");
        run.send("quote", quote);
        run.post("/asks/choose")
            .json(json!({"carrier": "post"}))
            .ok();
        run
    };
    assert_eq!(
        ship(json!({"carrier": "post", "parcel": {"cents": 500}})).output(),
        json!({"carrier": "post", "parcel": {"kilos": 2, "cents": 500}})
    );
    assert_mentions(
        &ship(json!({"carrier": "rail"})).failure()["message"],
        &["`choose`", "`quote`", "`/carrier`"],
    );
}

pub fn a_pipeline_halts_and_goes_on_where_a_person_chooses(setup: &Setup) {
    assert_eq!(
        setup.start("pipeline", -5).output(),
        json!({"data": 15, "extra_data": {}})
    );
    let halted = || {
        let run = setup.start("pipeline", 10);
        let ask = &run.stops_as("HALTED")["asks"][0];
        assert_eq!(ask["message"], "30 is above 20");
        run
    };
    for (from, data) in [
        ("next", -7),
        ("same", -7),
        ("previous", 13),
        ("restart", 13),
    ] {
        let run = halted();
        let answer = json!({"from": from, "data": -7});
        run.post("/asks/continue").json(answer).ok();
        assert_eq!(run.output()["data"], data, "{from}");
    }

    let run = halted();
    let command = ["override", &run.id, "--cancel", "--start", "increase"];
    let command = setup.rig.cli(&command).args(&["--set", "data=-5"]);
    command.succeeds();
    assert_eq!(run.output()["data"], 15);
}

pub fn a_callback_keeps_the_fields_that_its_type_does_not_name(setup: &Setup) {
    let catalog = |book: Value| setup.start("catalog", json!({"data": book}));
    assert_eq!(
        catalog(json!({"title": "dune", "isbn": "1"})).output()["data"],
        json!({"title": "DUNE", "isbn": "1"})
    );

    let chapters = |one: &str, other: &str| json!([{"title": one, "page": 1}, {"title": other, "page": u64::MAX}]);
    let draft = catalog(json!({"title": "t", "draft": true, "chapters": chapters("a ", "b ")}));
    draft.stops_as("HALTED");
    draft.post("/asks/proofread").json(json!({})).ok();
    assert_eq!(
        draft.output()["data"],
        json!({"title": "T", "chapters": chapters("a", "b")})
    );

    let unsorted = catalog(json!({"title": "t", "chapters": chapters("b ", "a ")}));
    assert_mentions(
        &unsorted.failure()["message"],
        &[
            "`tidy_chapters`",
            "`/data/chapters/0/page`",
            "add that field",
        ],
    );
}

pub fn a_decider_fills_an_order_or_says_why_it_cannot(setup: &Setup) {
    let order = |cents| {
        setup.start(
            "decider",
            json!({"cents": cents, "parcels": 3, "hold": 3600}),
        )
    };
    let filled = order(500);
    filled.waits_for("timer");
    let skip = filled.post("/skip-timer").json(json!({"name": "hold"}));
    skip.ok();
    assert_eq!(
        filled.output(),
        json!({"receipt": "receipt for 500", "packed": 3})
    );
    assert_eq!(texts(&filled.spans("step"), "name"), ["pay", "stock"]);

    let canceled = order(500);
    canceled.waits_for("timer");
    canceled.post("/cancel").ok();
    canceled.stops_as("CANCELED");

    assert_mentions(
        order(50_000).failure()["message"].as_str().unwrap(),
        &["waits for \"pay\"", "over the card's limit"],
    );
    let slow = json!({"cents": 500, "parcels": 3, "hold": 0, "lag": 2, "timeout": 0.05});
    assert_eq!(
        setup.start("decider", slow).failure()["message"],
        "the warehouse did not answer"
    );
}

pub fn a_decider_hears_each_message_once_and_in_order(setup: &Setup) {
    let run = setup.start("auction", 100);
    run.send("offers", 30);
    run.waits_for("receive");
    // These offers queue up, and the last comes after the one that ends the auction.
    run.post("/pause").ok();
    for offer in [10, 10, 20, 100, 5] {
        run.send("offers", offer);
    }
    run.post("/resume").ok();
    assert_eq!(run.output(), json!([30, 10, 10, 20, 100]));
    assert_eq!(run.show()["channels"]["offers"], 1);

    let quiet = setup.start("auction", 100);
    quiet.waits_for("timer");
    let skip = quiet.post("/skip-timer").json(json!({"name": "closing"}));
    skip.ok();
    assert_eq!(quiet.output(), json!([]));
}
