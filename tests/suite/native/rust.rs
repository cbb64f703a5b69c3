//! Native steps in Rust.

use std::fs;
use std::path::Path;

use reprise_tests::{Cli, Mock, Rig, assert_mentions, checkout, json, kept_folder};

use super::go_and_rust::{
    bank, cancels_a_lingering_step, start_worker, survives_a_panic_and_an_exit,
};

/// With these, Cargo shares the compiled crates of the step process.
const AS_THE_STEPS: &str = "--release --target $(rustc --print host-tuple)";

fn shell(rig: &Rig, project: &str, line: &str) -> Cli {
    rig.bare_cli(&[])
        .with_compilers()
        .within(Path::new(project))
        .shell(line)
}

/// It is built where it is, so that Cargo has little to do the next time.
fn fetched_shop(rig: &Rig) -> String {
    let project = checkout()
        .join("tests/suite/native/rust-shop")
        .display()
        .to_string();
    shell(rig, &project, "cargo fetch --locked")
        .env("CARGO_NET_OFFLINE", "false")
        .succeeds();
    project
}

/// What `reprise new` makes, in a folder where the SDK has been compiled by an earlier run of the
/// tests.
fn new_project(rig: &Rig, name: &str, flags: &[&str]) -> String {
    let fresh = rig.files.path(name);
    let project = kept_folder(name);
    rig.cli(&["new", &fresh, "--lang", "rust"])
        .args(flags)
        .succeeds();
    fs::create_dir_all(format!("{project}/src")).unwrap();
    for file in ["Cargo.toml", "src/lib.rs"] {
        fs::copy(format!("{fresh}/{file}"), format!("{project}/{file}")).unwrap();
    }
    // These versions have been fetched.
    fs::copy(
        fetched_shop(rig) + "/Cargo.lock",
        format!("{project}/Cargo.lock"),
    )
    .unwrap();
    project
}

#[test]
fn a_shop_uses_reqwest_and_tokio() {
    let rig = Rig::folder();
    let bank = Mock::start(bank);
    let project = fetched_shop(&rig);
    let component = rig.files.path("shop.wasm");
    let built = rig
        .cli(&["build", &project, "--output", &component])
        .with_compilers()
        .spawn()
        .wait();
    assert!(
        built.status.success() && !built.stderr.contains("warning"),
        "{built:#?}"
    );
    let daemon = rig.serve(&component);
    let _worker = start_worker(
        &rig.cli(&["worker", &project])
            .with_compilers()
            .env("BANK_URL", &bank.url()),
    );

    let run = daemon.start("order", "checkout", json!({"id": "a", "cents": i64::MAX}));
    assert_eq!(run.output(), json!({"text": "paid /a", "cents": i64::MAX}));
    assert_eq!(run.log().trim_end(), "charged a\nprinting 2 copies");
    let [refused, paid] = &bank.received()[..] else {
        panic!("expected two attempts")
    };
    assert_eq!(
        refused.headers["idempotency-key"],
        paid.headers["idempotency-key"]
    );

    survives_a_panic_and_an_exit(&daemon, "src/mishaps.rs:");
    cancels_a_lingering_step(&rig, &daemon, "dropped true");
    assert_eq!(
        daemon
            .start("typed", "mishap", json!(["exit", "x"]))
            .failure()["kind"],
        "ParseIntError"
    );
    assert_eq!(
        daemon
            .start("plain", "mishap", json!(["fetch", bank.url() + "/b"]))
            .output(),
        "paid /b"
    );
    let busy = Mock::start(crate::retries::rate_limited);
    let polite = daemon.start("polite", "polite", busy.url() + "/seconds");
    polite.backs_off();
    assert_eq!(polite.spans("step")[0]["attempts"][0]["retry_after"], "1h");
    let secure = daemon.start(
        "secure",
        "mishap",
        json!(["fetch", format!("https://{}", bank.address)]),
    );
    assert_mentions(
        &secure.failure()["message"],
        &["HTTPS needs TLS", "Cargo.toml"],
    );

    let schemas = &daemon.get("/v1/workflows/checkout").ok()["schemas"];
    assert_eq!(schemas["input"]["required"], json!(["id", "cents"]));
    assert_eq!(schemas.get("output"), None);
    assert_eq!(
        daemon.get("/v1/workflows/till").ok()["schemas"]["handlers"]["add"]["output"]["type"],
        "integer"
    );

    // The bank has refused the first attempt of `order`, so that attempt's value is discarded.
    let order = shell(&rig, &project, &format!("cargo run {AS_THE_STEPS}"));
    assert_eq!(
        order
            .env("REPRISE_SERVER", &daemon.url().unwrap())
            .succeeds(),
        "[\"charging\", \"printing\"]\npaid /from-a-program"
    );
    let tested = shell(
        &rig,
        &project,
        &format!("cargo test {AS_THE_STEPS} --test shop >&2"),
    )
    .spawn()
    .wait();
    assert!(
        tested.status.success() && tested.stderr.contains("2 passed"),
        "{tested:#?}"
    );
}

#[test]
fn the_native_template_runs_and_passes_its_test() {
    let rig = Rig::folder();
    let project = new_project(&rig, "native-hello", &["--steps", "native"]);
    let cli = |arguments: &[&str]| {
        rig.cli(arguments)
            .with_compilers()
            .within(Path::new(&project))
    };
    cli(&["build"]).succeeds();
    assert_eq!(
        cli(&[
            "run",
            "dist/native-hello.wasm",
            "hello",
            "--input",
            r#""Ada""#
        ])
        .json(),
        "Hello, Ada!"
    );
    let tested = shell(&rig, &project, &format!("cargo test {AS_THE_STEPS} --lib")).succeeds();
    assert_mentions(tested, &["1 passed"]);
}

#[test]
fn a_plain_project_opts_in_with_one_word_and_its_mistakes_name_their_fixes() {
    let rig = Rig::folder();
    let project = new_project(&rig, "opting-in", &[]);
    let cli = |arguments: &[&str]| {
        rig.cli(arguments)
            .with_compilers()
            .within(Path::new(&project))
    };
    let library = format!("{project}/src/lib.rs");
    let manifest = format!("{project}/Cargo.toml");
    let hosted = fs::read_to_string(&library).unwrap();
    let native = hosted.replace("#[step(", "#[step(native, ");
    let fails_to_build = |source: String, phrases: &[&str]| {
        fs::write(&library, source).unwrap();
        cli(&["build"]).fails_with(phrases);
    };

    let plain = cli(&["build"]).spawn().wait();
    assert!(
        plain.stderr.trim_end().ends_with("opting-in.wasm"),
        "a plain project has no build id: {plain:#?}"
    );
    fs::write(
        &library,
        native.replace(
            "Hello, {name}!\"",
            "Hello, {}!\", std::env::var(name).unwrap()",
        ),
    )
    .unwrap();
    cli(&["build"]).succeeds();
    let run = cli(&["run", "dist/opting-in.wasm", "hello", "--input", r#""WHO""#]);
    assert_eq!(run.env("WHO", "Ada").json(), "Hello, Ada!");

    fails_to_build(
        hosted.replace("fn greet", "async fn greet"),
        &["#[step(native)]"],
    );
    fails_to_build(
        native.replace("fn greet", "async fn greet"),
        &[r#"add `features = ["native"]`"#],
    );
    let title = "fn title() -> String { std::env::var(\"T\").unwrap_or_default() }\n";
    let titled = native.replace("greet(name).await", "greet(title() + &name).await");
    let chain = [
        "src/lib.rs:16: workflow code reads the environment",
        "src/lib.rs:14: hello uses title",
    ];
    fails_to_build(titled.clone() + title, &chain);
    fails_to_build(
        format!("{titled}reprise::native_only! {{ {title} }}"),
        &["have a step return"],
    );

    // A native step's body is checked, unless it needs what only a worker may have.
    let with_greeting = |greeting: &str| native.replace("format!(\"Hello, {name}!\")", greeting);
    fails_to_build(
        with_greeting("name.len()"),
        &["mismatched types", "checking the native steps"],
    );
    fs::write(&library, with_greeting("env!(\"WORKER_ONLY\").into()")).unwrap();
    let unchecked = cli(&["build"]).spawn().wait();
    assert!(
        unchecked.status.success() && unchecked.stderr.contains("so they are not checked"),
        "{unchecked:#?}"
    );

    // This crate compiles only for Unix.
    let unix_only = rig.files.path("unix-only");
    rig.files.write(
        "unix-only/Cargo.toml",
        "[package]\nname = 'unix-only'\nedition = '2024'\n",
    );
    rig.files.write(
        "unix-only/src/lib.rs",
        "pub use std::os::unix::process::parent_id;\n",
    );
    let table = r#"[target.'cfg(not(target_family = "wasm"))'.dependencies]"#;
    let plain = fs::read_to_string(&manifest).unwrap();
    let dependency = format!("unix-only = {{ path = '{unix_only}' }}");
    fs::write(
        &manifest,
        plain.replace("[dependencies]", &format!("[dependencies]\n{dependency}")),
    )
    .unwrap();
    fails_to_build(native.clone(), &["move `unix-only` below", table]);
    fs::write(&manifest, format!("{plain}{table}\n{dependency}\n")).unwrap();
    fails_to_build(
        format!("use unix_only::parent_id;\n{native}"),
        &["`unix-only` is not in the component", "native_only!"],
    );
}

/// The build cannot see into this crate.
const SETTINGS: &str = r#"
pub fn get(name: &str) -> String { std::env::var(name).unwrap_or("default".into()) }
pub fn count() -> String { std::env::vars().count().to_string() }
"#;

/// The attribute has another name, so the build learns only from the compiler that a step is
/// native.
const READS_THROUGH_A_LIBRARY: &str = r#"
use reprise::{Result, step, step as task, workflow};

reprise::component!("settings-user");

#[task(native)]
fn unused() {}

#[step]
fn hosted(name: String) -> String { settings::get(&name) }

#[workflow]
async fn read(name: String) -> Result<String> {
    match name.as_str() {
        "all" => Ok(settings::count()),
        "in a step" => hosted("LIMIT".into()).await,
        "chosen" => {
            unsafe { std::env::set_var("CHOSEN", "7") };
            Ok(settings::get("CHOSEN"))
        }
        _ => Ok(settings::get(&name)),
    }
}
"#;

#[test]
fn workflow_code_fails_when_a_library_reads_the_environment() {
    let rig = Rig::folder();
    let project = new_project(&rig, "settings-user", &[]);
    rig.files.write(
        "settings/Cargo.toml",
        "[package]\nname = 'settings'\nedition = '2024'\n",
    );
    rig.files.write("settings/src/lib.rs", SETTINGS);
    let manifest = format!("{project}/Cargo.toml");
    let dependencies = format!(
        "[dependencies]\nsettings = {{ path = '{}' }}",
        rig.files.path("settings")
    );
    let plain = fs::read_to_string(&manifest).unwrap();
    fs::write(&manifest, plain.replace("[dependencies]", &dependencies)).unwrap();
    let build = |source: &str| {
        fs::write(format!("{project}/src/lib.rs"), source).unwrap();
        rig.cli(&["build", &project]).with_compilers().succeeds();
        format!("{project}/dist/settings-user.wasm")
    };

    let daemon = rig.serve(&build(READS_THROUGH_A_LIBRARY));
    let failure = daemon.start("one", "read", "LIMIT").failure();
    assert_mentions(&failure["message"], &["`LIMIT`", "#[step(native)]"]);
    assert_mentions(&failure["stack"], &["settings::get"]);
    let failure = daemon.start("all", "read", "all").failure();
    assert_mentions(&failure["message"], &["workflow code read the environment"]);
    for (id, name) in [("harmless", "RUST_BACKTRACE"), ("hosted", "in a step")] {
        assert_eq!(daemon.start(id, "read", name).output(), "default");
    }
    assert_eq!(daemon.start("chosen", "read", "chosen").output(), "7");

    let without_native_steps = build(&READS_THROUGH_A_LIBRARY.replace("(native)", ""));
    rig.cli(&["deploy", &without_native_steps]).succeeds();
    assert_eq!(daemon.start("plain", "read", "LIMIT").output(), "default");
}
