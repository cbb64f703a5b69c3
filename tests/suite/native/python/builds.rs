//! What `reprise build` makes of a project, and what it refuses.

use std::fs;

use reprise_tests::{Cli, Rig, assert_mentions};

use super::with_python;

const NATIVE_STEPS_LINE: &str =
    r#"add `steps = "native"` under `[tool.reprise]` in pyproject.toml"#;

fn build(rig: &Rig, manifest: &str, source: &str) -> Cli {
    rig.files.write(
        "shop/pyproject.toml",
        format!("[project]\nname = \"shop\"\n{manifest}"),
    );
    rig.files.write(
        "shop/src/app.py",
        format!("import os\nfrom reprise import step, workflow\n{source}"),
    );
    with_python(rig.cli(&["build", &rig.files.path("shop")]))
}

#[test]
fn workflow_code_never_gets_a_placeholder() {
    let rig = Rig::folder();
    let refused = |source: &str, phrases: &[&str]| {
        build(&rig, "[tool.reprise]\nsteps = \"native\"", source).fails_with(phrases);
    };
    let seen = "LIMIT = os.getenv('LIMIT', '0')\n@workflow\ndef flow(): return LIMIT";
    refused(
        seen,
        &[
            "src/app.py:3: workflow code reaches the environment",
            "`flow` uses `LIMIT`",
            "in a step",
        ],
    );

    // The rest show only once the component loads the project.
    let hidden =
        "LIMIT = __import__('os').getenv('LIMIT', '0')\n@workflow\ndef flow(): return LIMIT";
    refused(
        hidden,
        &[
            "src/app.py:3: workflow code reaches the environment, where it reads `LIMIT`",
            "src/app.py:5: `flow` uses `LIMIT`",
        ],
    );
    let in_a_library = "
import pathlib
try: HOME = pathlib.Path('~').expanduser()
except: HOME = None
@workflow
def flow(): return HOME";
    refused(
        in_a_library,
        &[
            "src/app.py:5: workflow code reaches the environment, where `posixpath` reads `HOME`",
            "`flow` uses `HOME`",
            r#"ignored-variables = ["HOME"]"#,
        ],
    );
    let not_a_step = "
def a(): return os.environ['A']
def b(): return os.environ['B']
TABLE = [step(a), b]
@workflow
def flow(): return [each() for each in TABLE]";
    refused(
        not_a_step,
        &[
            "src/app.py:5: workflow code reaches the environment",
            "`TABLE` uses `b`",
        ],
    );
}

#[test]
fn in_webassembly_an_error_names_the_line_to_add() {
    let rig = Rig::folder();
    build(&rig, r#"dependencies = ["psycopg-binary"]"#, "")
        .fails_with(&["pure-Python wheel", NATIVE_STEPS_LINE]);

    let manifest = r#"dependencies = ["requests", "pydantic"]"#;
    build(&rig, manifest, "import sqlite3, ssl")
        .fails_with(&["WebAssembly has no", NATIVE_STEPS_LINE]);

    // Reading a file as it loads makes this a build from scratch, so the test covers that too.
    rig.files.write("shop/src/address.txt", "127.0.0.1:1");
    let source = "
import requests
ADDRESS = open(os.path.join(os.path.dirname(__file__), 'address.txt')).read()
@step(retries=0)
def get(url: str) -> str: return requests.get(url).text
@workflow
def flow(scheme: str) -> str: return get(f'{scheme}://{ADDRESS}/')";
    let built = build(&rig, manifest, source).spawn().wait();
    built.success();
    assert_mentions(
        built.stderr,
        &["warning: the component gets pydantic 1.", "pydantic>=2"],
    );
    let daemon = rig.serve(&rig.files.path("shop/dist/shop.wasm"));
    for scheme in ["http", "https"] {
        let failure = daemon.start(scheme, "flow", scheme).failure();
        assert_mentions(
            failure["message"].as_str().unwrap(),
            &["WebAssembly has no sockets", NATIVE_STEPS_LINE],
        );
    }
}

#[test]
fn a_uv_project_gets_its_packages_from_uv() {
    let rig = Rig::folder();
    rig.files
        .write("shop/uv.lock", "version = 1\nrequires-python = \">=3.11\"");
    let manifest = r#"
version = "1"
requires-python = ">=3.11"
dependencies = ["humanize==4.17.0"]
[tool.reprise]
steps = "native""#;
    let source = "
import functools, humanize
def spell(separator: str, n: int) -> str: return humanize.intcomma(n).replace(',', separator)
group = step(functools.partial(spell, separator=os.environ['SEPARATOR']))
@workflow
def flow(n: int) -> str: return group(n)";
    build(&rig, manifest, source).succeeds();

    let folder = rig.files.path("shop");
    let lock = fs::read_to_string(format!("{folder}/uv.lock")).unwrap();
    assert_mentions(lock, &["humanize"]);
    let component = format!("{folder}/dist/shop.wasm");
    let run = [
        "run", &component, "flow", "--input", "12345", "--worker", &folder,
    ];
    let output = with_python(rig.cli(&run)).env("SEPARATOR", "_").json();
    assert_eq!(output, "12_345");
}
