//! How the host uses its store.

use std::path::Path;
use std::sync::LazyLock;

use axum::http::Response;
use reprise_tests::{Bucket, Mock, Received, Rig, Value, guest, json, on_each_store};

on_each_store!(
    commits_share_writes,
    runs_reach_each_other_across_partitions
);

fn commits_share_writes(rig: &Rig) {
    let daemon = rig.serve(&guest::example("rust"));
    std::thread::scope(|scope| {
        for client in 0..32 {
            let daemon = &daemon;
            scope.spawn(move || daemon.start(&format!("run-{client}"), "chain", 10).output());
        }
    });
    assert!(daemon.metric("reprise_store_writes_total") < daemon.metric("reprise_commits_total"));
}

fn runs_reach_each_other_across_partitions(rig: &Rig) {
    let daemon = rig.serve_with(&guest::v1(), &["--partitions", "3"]);
    let feed = |number| json!({"to": format!("collector-{number}"), "count": 30});
    let feeders = [0, 1, 2, 3]
        .map(|number| daemon.start(&format!("feeder-{number}"), "feeder", feed(number)));
    let parent = daemon.start("parent", "fickle_parent", 0);
    feeders[0].reaches("5");
    daemon.crash_and_restart();

    for (number, feeder) in feeders.iter().enumerate() {
        feeder.output();
        assert_eq!(
            daemon.run(&format!("collector-{number}")).output(),
            Value::from_iter(0..30)
        );
    }
    assert_eq!(parent.output(), "canceled");
    assert_eq!(daemon.list("SUCCESSFUL").len(), 9);
    rig.cli(&["serve", "--listen", "127.0.0.1:0", "--partitions", "2"])
        .fails_with(&["3 partitions"]);
}

/// MinIO closes the connection after each of the refused writes with which a start checks the
/// store.
#[test]
fn one_start_after_another_succeeds_on_minio() {
    let rig = Rig::s3();
    rig.cli(&["deploy", &guest::example("rust")]).succeeds();
    for _ in 0..20 {
        assert_eq!(rig.cli(&["run", "echo", "--input", "1"]).json(), 1);
    }
}

#[test]
fn seaweedfs_works_as_a_store_too() {
    static SEAWEEDFS: LazyLock<Bucket> = LazyLock::new(Bucket::on_seaweedfs);
    commits_share_writes(&Rig::in_bucket(&SEAWEEDFS));
    runs_reach_each_other_across_partitions(&Rig::in_bucket(&SEAWEEDFS));
}

#[test]
fn a_large_value_is_an_object_of_its_own() {
    let rig = Rig::folder();
    let daemon = rig.serve(&guest::example("rust"));
    let payloads = Path::new(&rig.store()).join("payloads");
    daemon.start("small", "echo", "x").output();
    assert!(!payloads.exists());
    daemon.start("large", "echo", "x".repeat(2 << 20)).output();
    assert_eq!(payloads.read_dir().unwrap().count(), 1);
}

/// A bucket that accepts every write, whatever its conditions.
fn careless_bucket(request: &Received, earlier: &[Received]) -> Response<String> {
    let stored = earlier
        .iter()
        .rfind(|other| other.method == "PUT" && other.uri == request.uri);
    let (status, body) = match (request.method.as_str(), stored) {
        ("GET", Some(put)) => (200, put.body.as_str()),
        ("GET", None) if request.uri.query().is_some() => {
            (200, "<ListBucketResult></ListBucketResult>")
        }
        ("GET", None) => (404, ""),
        ("POST", _) => (
            200,
            "<DeleteResult><Deleted><Key>any</Key></Deleted></DeleteResult>",
        ),
        _ => (200, ""),
    };
    Response::builder()
        .status(status)
        .header("etag", format!("\"{}\"", earlier.len()))
        .body(body.into())
        .unwrap()
}

#[test]
fn a_bucket_that_ignores_conditional_writes_is_refused() {
    let rig = Rig::folder();
    let bucket = Mock::start(careless_bucket);
    let serve = rig.bare_cli(&[
        "serve",
        "--listen",
        "127.0.0.1:0",
        "--store",
        "s3://careless/store",
    ]);
    let serve = serve.env("AWS_ENDPOINT_URL", &bucket.url());
    serve
        .env("AWS_ACCESS_KEY_ID", "test")
        .env("AWS_SECRET_ACCESS_KEY", "test")
        .fails_with(&["conditional writes"]);
    assert!(
        bucket
            .received()
            .iter()
            .all(|request| !request.uri.path().contains("partitions"))
    );
}
