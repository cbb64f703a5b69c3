//! Pins the names and shapes that daemons of other releases send and expect.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::envelope::Ack;
use super::indexes::SearchPage;
use super::request::{Request, decode, encode};

fn as_json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap()
}

fn assert_round_trip<T: Serialize + DeserializeOwned>(expected: Value) {
    let decoded: T = decode(&encode(&expected)).unwrap();
    assert_eq!(as_json(&decoded), expected);
}

#[test]
fn requests_keep_their_names_and_shapes() {
    let run = json!({"namespace": "default", "id": "a"});
    let resource = json!({"namespace": "default", "name": "q"});
    let envelope = json!({
        "key": run,
        "command": {"claim": {"site": [1, 2], "worker": "w", "lease": null}},
        "origin": {"Run": {"id": "b", "lineage": 3, "number": 4, "site": [5, 6]}},
        "until": {"Changed": 7},
        "wait": "1s",
        "gate_is_full": false,
    });
    let requests = [
        ("deliver", envelope.clone()),
        ("enter", json!([resource, envelope])),
        ("load", run.clone()),
        ("history", json!({"key": run, "from": 1, "limit": 2})),
        (
            "scan",
            json!({"indexes": ["Busy"], "after": null, "limit": 2}),
        ),
        ("count", json!(["Timer"])),
        (
            "poll",
            json!({"queue": resource, "worker": "w", "lease": null, "wait": "1s"}),
        ),
        ("queues", json!("default")),
        ("cursor", resource.clone()),
        ("export", json!([8, "Pause"])),
        (
            "profile",
            json!({"namespace": "default", "step": "s", "wait": "1s"}),
        ),
        ("list_workers", json!({"component": resource, "run": null})),
    ];
    for (name, body) in requests {
        let request = match name {
            // A duration is a string only in JSON, so these are decoded from JSON.
            "deliver" => Request::Deliver(serde_json::from_value(body.clone()).unwrap()),
            "enter" => Request::EnterGate(serde_json::from_value(body.clone()).unwrap()),
            "poll" => Request::PollQueue(serde_json::from_value(body.clone()).unwrap()),
            "profile" => Request::ProfileStep(serde_json::from_value(body.clone()).unwrap()),
            _ => Request::decode(name, &encode(&body)).unwrap(),
        };
        assert_eq!(request.name(), name);
        let received = Request::decode(name, &encode(&request)).unwrap();
        assert_eq!(as_json(&received), body, "{name}");
    }
}

#[test]
fn responses_and_receipts_keep_their_shapes() {
    assert_round_trip::<Ack>(json!({
        "receipt": {"mark": 1, "seq": 2, "call": [3, "add"]},
        "answer": {"Stop": true},
    }));
    assert_round_trip::<SearchPage>(json!([{"first": {}, "counts": {}}, null]));
}

#[test]
fn an_unknown_request_is_refused_by_name() {
    let error = Request::decode("teleport", &[]).err().unwrap();
    assert!(error.message.contains("`teleport`"), "{error}");
}
