//! Values, time and randomness.

use std::collections::BTreeSet;

use reprise_tests::{Value, items, json, texts, time};

use super::{Mode, Setup};

const TEXT: &str = "żółć 日本語 🦀 \u{0}\u{2028}\"\\";

pub fn steps_run_in_sequence_and_in_parallel(setup: &Setup) {
    let chain = setup.start("chain", 3);
    assert_eq!(chain.output(), 3);
    assert_eq!(
        texts(&chain.spans("step"), "name"),
        ["add", "add_1", "add_2"]
    );
    assert_eq!(setup.start("fanout", 30).output(), 8555);
    assert_eq!(setup.start("fanout", 0).output(), 0);
}

pub fn values_pass_unchanged(setup: &Setup) {
    let numbers = json!([
        i64::MIN,
        i64::MAX,
        u64::MAX,
        (1_u64 << 53) + 1,
        0.1,
        -1.5e300
    ]);
    let nested = json!({"": [], "__proto__": {}, TEXT: [null, true, ""]});
    for value in [
        numbers,
        nested,
        json!(i64::MAX),
        json!(TEXT),
        json!(""),
        json!(false),
        Value::Null,
    ] {
        assert_eq!(setup.start("echo", value.clone()).output(), value);
    }
    let large = "0123456789abcdé".repeat((10 << 20) / 16);
    assert!(
        setup.start("echo", large.as_str()).output() == large,
        "10 MiB of text came back changed"
    );
}

pub fn typed_values_pass_unchanged(setup: &Setup) {
    for big in [i64::MIN, 7, i64::MAX] {
        let value = json!({"big": big, "text": TEXT, "nothing": null, "empty": ""});
        assert_eq!(setup.start("typed", value.clone()).output(), value);
    }
}

pub fn any_supported_value_survives_a_step(setup: &Setup) {
    let run = setup.start("round_trips", json!({"seed": 7, "cases": 40}));
    assert_eq!(run.output(), 40);
    // The values hold lone surrogates, which `serde_json` does not parse.
    let spans = run.get("/spans").send().text;
    assert_eq!(spans.matches(r#""kind":"step""#).count(), 40);
}

pub fn input_that_does_not_fit_is_refused(setup: &Setup) {
    let input = json!({"big": "seven", "text": "", "nothing": null, "empty": ""});
    setup
        .new_run()
        .put(json!({"workflow": "typed", "input": input}))
        .refused(400, &["does not fit `typed`"]);
}

pub fn entropy_repeats_on_replay_and_differs_between_runs(setup: &Setup) {
    let [first, second] = [(); 2].map(|()| {
        let run = setup.start("entropy", ());
        let Value::Object(mut output) = run.output() else {
            panic!("the output is not an object")
        };
        let drawn = output.remove("drawn").unwrap();
        // With replay forced, each of these comes from another instance.
        let steps = run.spans("step");
        assert_eq!(
            [&steps[0]["input"], &steps[1]["input"], &output["echoed"]],
            [&drawn; 3]
        );

        let began = time(&run.show()["stats"]["create_time"]);
        let step = time(&steps[0]["stats"]["start_time"]);
        let clock = drawn["time"].as_f64().unwrap() as i64;
        assert!(
            (began.as_millisecond()..=step.as_millisecond() + 1).contains(&clock),
            "{clock} is not {began}"
        );
        assert_eq!(
            items(&drawn["order"])
                .iter()
                .map(Value::to_string)
                .collect::<BTreeSet<_>>()
                .len(),
            20
        );
        let groups: Vec<_> = drawn["uuid"]
            .as_str()
            .unwrap()
            .split('-')
            .map(str::len)
            .collect();
        assert_eq!(groups, [8, 4, 4, 4, 12]);
        drawn
    });
    for key in ["time", "random", "uuid"] {
        assert_ne!(first[key], second[key], "two runs drew the same {key}");
    }
    // The other languages promise an order, or fix their hash seed when the component is built.
    if ["rust", "go"].contains(&setup.language) {
        assert_ne!(first["order"], second["order"]);
    }
    if setup.mode != Mode::Live {
        assert!(setup.daemon.metric("reprise_replayed_entries_total") > 0.0);
    }
}

pub fn its_own_sleep_is_durable(setup: &Setup) {
    let short = setup.start("nap", 0.25).output();
    assert_eq!(short["drawn"], short["echoed"]);
    assert!(short["slept"].as_f64().unwrap() >= 0.249, "{short}");

    let long = setup.start("nap", 86_400);
    let timer = long.waits_for("timer");
    let seconds = time(&timer["until"])
        .duration_since(time(&timer["since"]))
        .as_secs_f64();
    assert!((seconds - 86_400.0).abs() < 1.0, "{timer}");

    long.post("/skip-timer").ok();
    let slept = long.output()["slept"].as_f64().unwrap();
    assert!((86_399.9..90_000.0).contains(&slept), "{slept}");
}
