//! Runs in different languages work together.

use reprise_tests::{Rig, guest, json};

const LANGUAGES: [&str; 5] = ["rust", "python", "js", "go", "c"];

#[test]
fn each_language_calls_the_next_and_starts_its_child() {
    let rig = Rig::folder();
    let daemon = rig.daemon(&[]);
    let upload = |language: &str, mode: &str| {
        let component = std::fs::read(guest::example(language)).unwrap();
        daemon
            .post("/v1/components")
            .query(mode, true)
            .body(component)
            .ok()["digest"]
            .take()
    };
    // The workflows have the same names in every language. The last deploy has the names, and a
    // digest pins the caller.
    let digests = LANGUAGES.map(|language| upload(language, "upload_only"));
    for (place, language) in LANGUAGES.into_iter().enumerate() {
        upload(language, "replace");
        let caller = &digests[(place + 1) % digests.len()];
        let start = |workflow: &str, input| {
            let options = json!({"workflow": workflow, "input": input, "version": caller});
            daemon.start_with(&format!("{workflow}-{language}"), options)
        };

        let value = json!({"big": i64::MIN, "text": "日本語"});
        let parent = start("family", json!({"workflow": "echo", "input": value}));
        assert_eq!(parent.output(), value);
        let child = daemon.run(parent.spans("child")[0]["run"].as_str().unwrap());
        assert_eq!(
            [&parent.show()["digest"], &child.show()["digest"]],
            [caller, &digests[place]]
        );

        let counter = daemon.start(language, "counter", ());
        assert_eq!(
            start(
                "phone",
                json!({"run": counter.id, "handler": "add", "input": 4})
            )
            .output(),
            4
        );
        assert_eq!(counter.call("get", ()), 4);
    }
}
