//! Finding runs with a query.

use std::cmp::Ordering;
use std::rc::Rc;

use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::strategy::ValueTree;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use reprise_tests::{Daemon, Rig, Value, guest, items, json, on_each_store, texts};

on_each_store!(
    the_index_follows_a_run,
    a_query_chooses_runs_to_cancel_and_delete
);

fn found(daemon: &Daemon, query: &str, page: usize) -> Vec<String> {
    let pages = daemon
        .get("/v1/runs")
        .query("query", query)
        .query("limit", page)
        .pages();
    pages
        .iter()
        .flat_map(|page| texts(items(&page["runs"]), "id"))
        .collect()
}

fn the_index_follows_a_run(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    let run = daemon.start_with(
        "run",
        json!({"workflow": "order", "attributes": {"plan": "free"}}),
    );
    assert_eq!(
        found(&daemon, "plan = 'free' AND status = 'RUNNING'", 10),
        ["run"]
    );
    run.send("go", "pro");
    run.output();
    daemon.crash_and_restart();
    assert_eq!(
        found(&daemon, "plan = 'pro' AND status = 'SUCCESSFUL'", 10),
        ["run"]
    );
    assert!(found(&daemon, "plan = 'free'", 10).is_empty());
    run.delete().send().expect(204);
    assert!(found(&daemon, "plan = 'pro'", 10).is_empty());

    daemon
        .get("/v1/runs")
        .query("query", "pln = 'pro'")
        .refused(400, &["`pln`", "`plan`"]);
    rig.cli(&["list", "--count", "--query", "amount = 'many'"])
        .fails_with(&["`amount`", "integer"]);
}

fn a_query_chooses_runs_to_cancel_and_delete(rig: &Rig) {
    let daemon = rig.serve(&guest::v1());
    for amount in [5, 500] {
        daemon.start_with(
            &format!("order-{amount}"),
            json!({"workflow": "order", "attributes": {"amount": amount}}),
        );
    }
    let reached = |arguments| {
        texts(
            items(&rig.cli(arguments).args(&["--query", "amount > 100"]).json()["runs"]),
            "id",
        )
    };
    assert_eq!(reached(&["cancel", "--dry-run"]), ["order-500"]);
    assert_eq!(daemon.list("RUNNING").len(), 2);
    assert_eq!(reached(&["cancel", "--force"]), ["order-500"]);
    assert_eq!(reached(&["delete"]), ["order-500"]);
    assert_eq!(texts(&daemon.list(""), "id"), ["order-5"]);
}

#[test]
fn a_search_reads_past_one_scan_of_the_index() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    std::thread::scope(|scope| {
        for first in 0..20 {
            let daemon = &daemon;
            scope.spawn(move || {
                for amount in (first..2200).step_by(20) {
                    let options = json!({"workflow": "order", "delay": "1d", "attributes": {"amount": amount}});
                    daemon.start_with(&amount.to_string(), options);
                }
            });
        }
    });
    assert_eq!(
        daemon
            .get("/v1/counts")
            .query("query", "amount >= 100")
            .ok()["total"],
        2100
    );
    assert_eq!(
        found(&daemon, "amount < 3 OR amount > 2198 ORDER BY amount", 2),
        ["0", "1", "2", "2199"]
    );
    assert_eq!(found(&daemon, "amount < 1", 1), ["0"]);
}

#[test]
fn a_long_value_can_be_found() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let plan = "p".repeat(2100);
    let run = daemon.start("written", "order", ());
    run.send("go", plan.clone());
    run.output();
    assert_eq!(found(&daemon, &format!("plan = '{plan}'"), 10), ["written"]);
    assert!(found(&daemon, &format!("plan = '{plan}p'"), 10).is_empty());

    let tags: Vec<String> = (0..500).map(|number| format!("tag{number}")).collect();
    let attributes = json!({"tags": tags, "note": "late ".repeat(10_000)});
    let run = daemon.start_with(
        "given",
        json!({"workflow": "order", "attributes": attributes}),
    );
    daemon.crash_and_restart();
    assert_eq!(
        found(&daemon, "tags = 'tag499' AND note = 'late'", 10),
        ["given"]
    );
    assert!(found(&daemon, "tags = 'tag500'", 10).is_empty());
    assert_eq!(
        run.show()["warnings"],
        json!(["a search sees only the first 16384 bytes of attribute `note`"])
    );
    rig.cli(&["verify"]).succeeds();
}

/// Whether a listed run matches. Nothing is SQL's unknown.
type Filter = Rc<dyn Fn(&Value) -> Option<bool>>;

/// A query's condition, and the same as a plain filter.
#[derive(Clone)]
struct Condition(String, Filter);

impl std::fmt::Debug for Condition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

/// The few values that each attribute takes, so that runs share them.
fn domains() -> Vec<(&'static str, Vec<Value>)> {
    let day = |day: u8| format!("2030-01-0{day}T00:00:00.000000Z");
    let domains = [
        ("plan", json!(["pro", "professional", "free", "", "é"])),
        ("amount", json!([-7, 0, 3, 100, 101])),
        ("weight", json!([-0.5, 0.0, 3.0, 2.25])),
        ("paid", json!([true, false])),
        ("due", json!([day(1), day(2), day(3)])),
    ];
    domains
        .map(|(name, values)| (name, items(&values).to_vec()))
        .into()
}

const WORDS: [&str; 4] = ["red", "green", "redo", "blue"];

fn field<'a>(run: &'a Value, name: &str) -> Option<&'a Value> {
    let places = [&run[name], &run["stats"][name], &run["attributes"][name]];
    let metadata = name
        .strip_prefix("metadata.")
        .map(|key| &run["user_metadata"][key]);
    places
        .into_iter()
        .chain(metadata)
        .find(|value| !value.is_null())
}

fn compare(a: &Value, b: &Value) -> Ordering {
    let order = |value: &Value| {
        (
            value.as_f64(),
            value.as_bool(),
            value.as_str().map(String::from),
        )
    };
    order(a).partial_cmp(&order(b)).unwrap()
}

fn test(text: String, name: &'static str, passes: impl Fn(&Value) -> bool + 'static) -> Condition {
    Condition(text, Rc::new(move |run| field(run, name).map(&passes)))
}

fn start_options() -> impl Strategy<Value = Value> {
    let maybe = |(name, values)| {
        proptest::option::weighted(0.8, select(values).prop_map(move |value| (name, value)))
    };
    let scalars: Vec<_> = domains().into_iter().map(maybe).collect();
    let words = || subsequence(&WORDS, 0..=3);
    let ending = select(vec![
        json!({"input": true}),
        json!({"input": false}),
        json!({}),
        json!({"delay": "1d"}),
    ]);
    (scalars, words(), words(), 0..3, ending).prop_map(
        |(scalars, tags, note, team, mut options)| {
            options["attributes"] = scalars.into_iter().flatten().collect();
            options["attributes"]["tags"] = tags.into();
            options["attributes"]["note"] = note.join(", ").to_uppercase().into();
            options["metadata"] = if team == 0 {
                json!({})
            } else {
                json!({"team": team})
            };
            options["workflow"] = "order".into();
            options
        },
    )
}

/// Tests of one field, against values that some run has.
fn tests(runs: &[Value], name: &'static str) -> impl Strategy<Value = Condition> + use<> {
    let values: Vec<Value> = runs
        .iter()
        .filter_map(|run| field(run, name))
        .cloned()
        .collect();
    (0..9, select(values.clone()), select(values)).prop_map(move |(form, a, b)| {
        let [x, y] = [&a, &b].map(|value| value.to_string().replace('"', "'"));
        match form {
            0 => test(format!("{name} != {x}"), name, move |value| *value != a),
            1 => test(format!("{name} < {x}"), name, move |value| {
                compare(value, &a).is_lt()
            }),
            2 => test(format!("{name} >= {x}"), name, move |value| {
                compare(value, &a).is_ge()
            }),
            3 => test(format!("{name} BETWEEN {x} AND {y}"), name, move |value| {
                compare(value, &a).is_ge() && compare(value, &b).is_le()
            }),
            4 => Condition(
                format!("{name} IS NULL"),
                Rc::new(move |run| Some(field(run, name).is_none())),
            ),
            5 | 6 => test(format!("{name} IN ({x}, {y})"), name, move |value| {
                *value == a || *value == b
            }),
            _ => test(format!("{name} = {x}"), name, move |value| *value == a),
        }
    })
}

const ORDERED: [&str; 11] = [
    "plan",
    "amount",
    "weight",
    "paid",
    "due",
    "metadata.team",
    "status",
    "id",
    "create_time",
    "end_time",
    "start_time",
];

fn conditions(runs: Vec<Value>) -> impl Strategy<Value = Condition> {
    let of_words = (0..3, select(&WORDS), select(&WORDS)).prop_map(|(form, a, b)| match form {
        0 => test(format!("tags IN ('{a}', '{b}')"), "tags", move |tags| {
            items(tags).iter().any(|tag| tag == a || tag == b)
        }),
        1 => test(format!("note = '{a} {b}'"), "note", move |note| {
            [a, b].iter().all(|word| {
                note.as_str()
                    .unwrap()
                    .split(", ")
                    .any(|other| other == word.to_uppercase())
            })
        }),
        _ => test("plan LIKE 'pr_%'".into(), "plan", |plan| {
            plan.as_str().unwrap().starts_with("pro")
        }),
    });
    let leaves = prop_oneof![1 => of_words, 4 => select(&ORDERED).prop_flat_map(move |name| tests(&runs, name))];
    leaves.prop_recursive(3, 6, 2, |inner| {
        (0..5, inner.clone(), inner).prop_map(|(form, Condition(x, a), Condition(y, b))| {
            let join = move |deciding: bool, a: Option<bool>, b: Option<bool>| {
                if [a, b].contains(&Some(deciding)) {
                    Some(deciding)
                } else {
                    a.and(b)
                }
            };
            match form {
                0 => Condition(
                    format!("NOT ({x})"),
                    Rc::new(move |run| a(run).map(|truth| !truth)),
                ),
                1 => Condition(
                    format!("({x} OR {y})"),
                    Rc::new(move |run| join(true, a(run), b(run))),
                ),
                _ => Condition(
                    format!("({x} AND {y})"),
                    Rc::new(move |run| join(false, a(run), b(run))),
                ),
            }
        })
    })
}

fn sort(runs: &mut [&Value], name: &str, descending: bool) {
    let key = |run| match field(run, name) {
        None if name == "start_time" => field(run, "create_time"),
        value => value,
    };
    runs.sort_by(|a, b| match (key(a), key(b)) {
        (Some(a), Some(b)) if descending => compare(b, a),
        (Some(a), Some(b)) => compare(a, b),
        (a, b) => a.is_none().cmp(&b.is_none()),
    });
}

#[test]
fn search_agrees_with_a_plain_filter() {
    let rig = Rig::folder();
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "3"]);
    let config = Config {
        cases: 300,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    };
    let mut runner = TestRunner::new(config);
    for number in 0..80 {
        let options = start_options().new_tree(&mut runner).unwrap().current();
        let run = daemon.run(&format!("order-{number}"));
        run.put(options.clone())
            .query(
                "wait",
                if options["input"].is_null() {
                    "0s"
                } else {
                    "100s"
                },
            )
            .ok();
    }
    let runs = daemon.list("");

    let orders = proptest::collection::vec((select(&ORDERED), any::<bool>()), 0..3);
    let agreed = runner.run(
        &(conditions(runs.clone()), orders, 7..40_usize),
        |(Condition(text, filter), orders, page)| {
            let mut expected: Vec<&Value> = runs
                .iter()
                .filter(|run| filter(run) == Some(true))
                .collect();
            for &(name, descending) in orders.iter().rev() {
                sort(&mut expected, name, descending);
            }
            let expected: Vec<_> = expected
                .iter()
                .map(|run| run["id"].as_str().unwrap())
                .collect();

            let orders = orders.iter().map(|(name, descending)| {
                format!("{name} {}", if *descending { "DESC" } else { "" })
            });
            let orders = orders.collect::<Vec<_>>().join(", ");
            let query = if orders.is_empty() {
                text
            } else {
                format!("{text} ORDER BY {orders}")
            };
            prop_assert_eq!(
                &daemon.get("/v1/counts").query("query", &query).ok()["total"],
                expected.len()
            );
            prop_assert_eq!(found(&daemon, &query, page), expected);
            Ok(())
        },
    );
    agreed.unwrap();
    assert_eq!(rig.cli(&["verify", "--json"]).json()["runs"], 80);
}
