//! What programs rely on: the types of problems, idempotency keys, and the OpenAPI document.

use reprise_tests::{Rig, Value, guest, items, json, texts};

#[test]
fn problems_have_types_and_list_the_fields_that_do_not_fit() {
    let rig = Rig::folder();
    let _owner = rig.serve(&guest::v1());
    // The reason must survive the trip from the owner.
    let daemon = rig.daemon(&[]);
    let form = json!({"properties": {"cents": {"type": "integer"}}, "required": ["why"]});
    let run = daemon.start("run", "asker", json!({"message": "Pay?", "form": form}));
    run.stops_as("HALTED");
    let answer = |value| run.post("/asks/decide").json(value);
    let has_type = |problem: &Value, name| {
        assert_eq!(problem["type"], format!("urn:reprise:problem:{name}"));
    };

    let unfit = answer(json!({"cents": "two"})).refused(400, &["/cents"]);
    has_type(&unfit, "form-mismatch");
    let mut pointers = texts(items(&unfit["errors"]), "pointer");
    pointers.sort();
    assert_eq!(pointers, ["/cents", "/why"]);

    let taken = run.put(json!({"workflow": "sleeper", "input": 1}));
    has_type(&taken.refused(409, &[]), "run-exists");
    let keyed = |why| answer(json!({"why": why})).header("Idempotency-Key", "k");
    keyed(1).waiting().ok();
    has_type(&keyed(2).refused(409, &[]), "idempotency-key-reused");
    has_type(&answer(json!({"why": 3})).refused(409, &[]), "run-closed");
    has_type(
        &daemon.get("/v1/runs/other").refused(404, &[]),
        "run-not-found",
    );
    has_type(&daemon.get("/v2").refused(404, &[]), "not-found");
}

#[test]
fn a_key_is_the_same_with_and_without_quotes() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let nap = json!({"workflow": "sleeper", "input": 3600});
    let start = |key| {
        let request = daemon.post("/v1/runs").json(nap.clone());
        request.header("Idempotency-Key", key).ok()["id"].clone()
    };
    assert_eq!(start("\"k1\""), start("k1"));
    assert_eq!(start("k2"), start("\"k2\""));
    assert_eq!(daemon.list("").len(), 2);

    let run = daemon.start_with("run", nap.clone());
    for key in ["\"a\"", "a", "b", "\"b\""] {
        let send = run.post("/channels/in").json(1);
        send.header("Idempotency-Key", key).ok();
    }
    assert_eq!(run.get("/channels/in").ok()["total"], 2);

    // This is the run that the first release started for the key `"old"`, with its quotes.
    daemon.start_with(FIRST_RELEASE_ID, nap.clone());
    assert_eq!(start("\"old\""), FIRST_RELEASE_ID);
}

const FIRST_RELEASE_ID: &str = "sleeper-d6d13014ef18d45030ee";

#[test]
fn the_openapi_document_is_complete_and_fits_real_replies() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::v1());
    let document = daemon.get("/openapi.json").ok();
    for (path, operations) in document["paths"].as_object().unwrap() {
        for operation in operations.as_object().unwrap().values() {
            let responses = operation["responses"].as_object().unwrap();
            for response in responses.values() {
                assert!(response["description"].is_string(), "{path}");
            }
            for body in responses.values().chain([&operation["requestBody"]]) {
                let formats = body["content"].as_object().into_iter().flatten();
                for (name, format) in formats {
                    assert!(format["schema"].is_object(), "{path} as {name}");
                }
            }
        }
    }

    // Its output is null, and so are the results of its timer.
    daemon.start("nap", "sleeper", 0).output();
    daemon.start("steps", "hog", 0).output();
    let question = json!({"message": "Pay?", "form": {}});
    daemon.start("ask", "asker", question).stops_as("HALTED");
    let mut checked = 0;
    for (path, operations) in document["paths"].as_object().unwrap() {
        let format = &operations["get"]["responses"]["200"]["content"]["application/json"];
        let mut schema = format["schema"].clone();
        if schema.is_null() || path.replace("{id}", "").contains('{') {
            continue;
        }
        schema["components"] = document["components"].clone();
        let validator = jsonschema::draft202012::new(&schema).unwrap();
        for id in ["nap", "steps", "ask"] {
            let reply = daemon.get(&path.replace("{id}", id)).ok();
            if let Err(error) = validator.validate(&reply) {
                panic!("{path} at {}: {error}", error.instance_path());
            }
            checked += 1;
        }
    }
    assert!(checked > 30);
}
