//! Kotlin's example and template. `cargo xtask kotlin` builds the example, and runs the tests in
//! the module `kotlin`. The other languages' checks come along with the suite, and are not run.

#[macro_use]
#[path = "../suite/conformance/mod.rs"]
mod conformance;

mod kotlin {
    use std::fs;
    use std::path::Path;

    use reprise_tests::{Rig, assert_mentions, json};

    bare!(live, Live, kotlin: outside::steps_get_only_granted_files,);
    bare!(replayed, Replayed, kotlin: outside::steps_get_only_granted_files,);

    /// The template, with a `runState` that first calls each import that the example does not.
    #[test]
    fn a_new_project_runs_and_can_use_every_import() {
        let rig = Rig::folder();
        let project = rig.files.path("shop");
        rig.cli(&["new", &project, "--lang", "kotlin"]).succeeds();
        let main = Path::new(&project).join("Main.kt");
        let code = fs::read_to_string(&main).unwrap().replace(
            r#"    Durable.step("greet""#,
            r#"    tour(input)?.let { return it }
               Durable.step("greet""#,
        );
        fs::write(&main, code).unwrap();
        fs::write(main.with_file_name("Tour.kt"), include_str!("Tour.kt")).unwrap();
        rig.cli(&["build", &project]).with_compilers().succeeds();

        let component = format!("{project}/dist/shop.wasm");
        let daemon = rig.serve_with(&component, &["--replay-every-turn"]);
        assert_eq!(daemon.start("ada", "hello", "Ada").output(), "Hello, Ada!");

        let tour = daemon.start("tour", "hello", "tour");
        tour.stops_as("HALTED");
        tour.post("/asks/approve").json(true).ok();
        let seen = json!(["Hello, Ada!", 1, "invalid", null]);
        assert_eq!(tour.output(), seen);
        assert_eq!(rig.cli(&["stream", "tour"]).json(), "Hello, Ada!");

        let delay = daemon.start("delay", "hello", "delay").failure();
        assert_mentions(&delay["message"], &["step"]);

        let thrown = daemon.start("throw", "hello", "throw").failure();
        assert_eq!(thrown["kind"], "panic");
        assert_mentions(&thrown["message"], &["IllegalStateException", "boom"]);

        let hoard = daemon
            .start("hoard", "hello", "hoard")
            .stops_as("RESUMABLE");
        assert_mentions(&hoard["failure"]["message"], &["GC heap"]);
    }
}
