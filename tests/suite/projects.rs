//! `reprise new`, `build` and `dev`.

use std::fs;

use reprise_tests::{Daemon, Rig, guest, wait_until};

fn goes_from_new_to_run(language: &str) {
    let rig = Rig::folder();
    let project = rig.files.path("my-shop");
    rig.cli(&["new", &project, "--lang", language]).succeeds();
    rig.cli(&["build", &project]).with_compilers().succeeds();
    let component = format!("{project}/dist/my-shop.wasm");
    assert_eq!(
        rig.cli(&["run", &component, "hello", "--input", r#""Ada""#])
            .json(),
        "Hello, Ada!"
    );
    assert_eq!(rig.cli(&["deploy", &component]).json()["name"], "my-shop");
}

mod from_new_to_run {
    macro_rules! in_each {
        ($($language:ident),+) => {$(
            #[test]
            fn $language() {
                super::goes_from_new_to_run(stringify!($language));
            }
        )+};
    }

    in_each!(rust, python, typescript, go, c);
}

#[test]
fn new_overwrites_nothing_and_takes_only_a_package_name() {
    let rig = Rig::folder();
    let kept = rig.files.write("shop/Cargo.toml", "mine");
    rig.cli(&["new", &rig.files.path("shop"), "--lang", "rust"])
        .fails_with(&["not an empty folder"]);
    assert_eq!(fs::read_to_string(kept).unwrap(), "mine");
    for name in ["My Shop", "a\"b", "9lives", "shop-", "é"] {
        rig.cli(&["new", name, "--lang", "go"])
            .fails_with(&["cannot name a project", "like my-shop"]);
    }
}

#[test]
fn build_says_what_is_missing() {
    let rig = Rig::folder();
    rig.cli(&["build"])
        .fails_with(&["is not a project", "reprise new"]);
    for (language, remedy) in [
        ("rust", "install Rust"),
        ("python", "install Python"),
        ("typescript", "install Node.js"),
        ("go", "install Go"),
        ("c", "install Python"),
        ("kotlin", "install Java"),
    ] {
        rig.cli(&["new", language, "--lang", language]).succeeds();
        rig.cli(&["build", language])
            .env("PATH", &rig.files.path(""))
            .fails_with(&[remedy]);
    }
}

#[test]
fn dev_deploys_each_good_save_and_shows_what_runs_print() {
    let rig = Rig::folder();
    let project = rig.files.path("shop");
    rig.cli(&["new", &project, "--lang", "c"]).succeeds();
    let sources = fs::read_dir(&project)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut greeters =
        sources.filter(|path| path.extension().is_some_and(|extension| extension == "c"));
    let source = greeters
        .find(|path| fs::read_to_string(path).unwrap().contains("Hello, "))
        .unwrap();
    let code = fs::read_to_string(&source).unwrap();

    let dev = rig
        .cli(&["dev", &project, "--listen", "127.0.0.1:0"])
        .with_compilers();
    let daemon = Daemon::launch(dev, rig.files.clone());
    let says = |phrase: &str| wait_until(phrase, || daemon.log(), |log| log.contains(phrase));
    says("version 1");
    assert_eq!(
        daemon.start("first", "hello", "Ada").output(),
        "Hello, Ada!"
    );

    fs::write(&source, format!("{code}\n#error out of order\n")).unwrap();
    assert!(says("nothing was deployed").contains("out of order"));
    assert_eq!(
        daemon.start("second", "hello", "Ada").output(),
        "Hello, Ada!"
    );

    fs::write(&source, code.replace("Hello, ", "Howdy, ")).unwrap();
    says("version 2");
    assert_eq!(
        daemon.start("third", "hello", "Ada").output(),
        "Howdy, Ada!"
    );

    daemon.deploy(&guest::example("rust"));
    daemon.start("talk", "chatty", ()).output();
    let shown = daemon.terminate().success();
    let talk: Vec<_> = shown
        .lines()
        .filter_map(|line| line.strip_prefix("talk  "))
        .collect();
    assert_eq!(
        talk,
        [
            "started chatty",
            "chatty: before",
            "speak: inside",
            "chatty: after",
            "SUCCESSFUL"
        ]
    );
}
