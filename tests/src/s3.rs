//! The bucket of the tests: one SeaweedFS for the whole test run, or what `REPRISE_TEST_S3` names.

use std::io::PipeWriter;
use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};
use std::{env, fs};

use object_store::aws::AmazonS3Builder;
use object_store::{ObjectStoreExt, RetryConfig};
use rustix::process::{Pid, Signal, kill_process};

use crate::{eventually, paths};

pub static BUCKET: LazyLock<Bucket> = LazyLock::new(|| match env::var("REPRISE_TEST_S3") {
    Ok(url) if !url.is_empty() => Bucket::from_environment(&url),
    _ => Bucket::on_seaweedfs(),
});

pub struct Bucket {
    pub name: String,
    /// The `AWS_*` variables that reach it.
    pub variables: Vec<(String, String)>,
    server: Option<Server>,
}

struct Server {
    folder: PathBuf,
    /// The server ends when this closes, as it does however the tests end.
    _lifeline: PipeWriter,
}

/// Runs its arguments until standard input closes, then removes the server's folder and sockets.
const KEEPER: &str = r#""$@" >log 2>&1 & echo $! >pid; read -r _; kill -9 $!; wait; rm -rf "$FOLDER" $SOCKETS"#;

/// The parts of SeaweedFS, each of which has an HTTP port and a gRPC port.
const SERVICES: [&str; 5] = ["s3", "master", "volume", "filer", "admin"];

impl Bucket {
    fn from_environment(url: &str) -> Self {
        let Some((endpoint, name)) = url.trim_end_matches('/').rsplit_once('/').filter(|(to, _)| to.contains("://"))
        else {
            panic!("REPRISE_TEST_S3 is an endpoint and a bucket, such as http://127.0.0.1:9000/tests");
        };
        // Without keys, an S3 client would ask the cloud's metadata address for some.
        let key = |name| env::var(name).unwrap_or_else(|_| panic!("REPRISE_TEST_S3 needs {name}"));
        let mut variables = variables(endpoint, &key("AWS_ACCESS_KEY_ID"), &key("AWS_SECRET_ACCESS_KEY"));
        variables.extend(env::vars().filter(|(name, _)| name == "AWS_REGION" || name == "AWS_SESSION_TOKEN"));
        Self { name: name.into(), variables, server: None }
    }

    /// Starts a server of its own.
    pub fn on_seaweedfs() -> Self {
        let weed = env::var_os("REPRISE_TEST_WEED").expect("there is no S3 server; run `cargo xtask test`");
        let folder = tempfile::Builder::new().prefix("reprise-s3-").tempdir().unwrap().keep();
        let ports = free_ports(2 * SERVICES.len());
        let variables = variables(&format!("http://127.0.0.1:{}", ports[0]), "test", "testsecret");
        let (input, lifeline) = std::io::pipe().unwrap();

        let mut keeper = Command::new("/bin/sh");
        keeper.env_clear().env("PATH", "/usr/bin:/bin").env("HOME", &folder).envs(variables.clone());
        keeper.current_dir(&folder).env("FOLDER", &folder);
        keeper.args(["-c", KEEPER, "sh"]).arg(weed).args(["mini", "-dir=.", "-bucket=tests"]);
        keeper.args(["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-s3.autoCreateBucket=false"]);
        keeper.args(["-admin.ui=false", "-webdav=false", "-s3.port.iceberg=0", "-s3.port.lance=0"]);
        keeper.args(["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]);
        let mut sockets = Vec::new();
        for (service, [http, grpc]) in SERVICES.iter().zip(ports.as_chunks().0) {
            keeper.args([format!("-{service}.port={http}"), format!("-{service}.port.grpc={grpc}")]);
            sockets.push(format!("/tmp/seaweedfs-{service}-grpc-{grpc}.sock"));
        }
        keeper.env("SOCKETS", sockets.join(" "));
        // In a group of its own, Ctrl-C cannot end the keeper before it has ended the server.
        keeper.process_group(0).stdin(input).stdout(Stdio::null()).stderr(Stdio::null());
        #[expect(clippy::zombie_processes, reason = "it outlives this process")]
        keeper.spawn().expect("cannot start /bin/sh");

        let server = Some(Server { folder: folder.clone(), _lifeline: lifeline });
        let bucket = Self { name: "tests".into(), variables, server };
        let log = || fs::read_to_string(folder.join("log")).unwrap_or_default();
        eventually(&format!("SeaweedFS in {}", paths::text(&folder)), || {
            bucket.put("ready", b"").map_err(|error| (error, log()))
        });
        bucket
    }

    /// The server takes connections, and answers none until it is thawed.
    pub fn freeze(&self) {
        self.signal(Signal::STOP);
    }

    pub fn thaw(&self) {
        self.signal(Signal::CONT);
    }

    fn signal(&self, signal: Signal) {
        let server = self.server.as_ref().expect("the tests did not start this server");
        let pid = fs::read_to_string(server.folder.join("pid")).unwrap().trim().parse().unwrap();
        kill_process(Pid::from_raw(pid).unwrap(), signal).unwrap();
    }

    pub fn put(&self, key: &str, contents: &[u8]) -> object_store::Result<()> {
        let builder = AmazonS3Builder::new().with_bucket_name(&self.name).with_allow_http(true);
        let builder = builder.with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
        let configure = |builder: AmazonS3Builder, (name, value): &(String, String)| {
            builder.with_config(name.to_lowercase().parse().unwrap(), value)
        };
        let store = self.variables.iter().fold(builder, configure).build()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(store.put(&key.into(), contents.to_vec().into())).map(drop)
    }
}

fn variables(endpoint: &str, key: &str, secret: &str) -> Vec<(String, String)> {
    let variables = [
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ACCESS_KEY_ID", key),
        ("AWS_SECRET_ACCESS_KEY", secret),
    ];
    variables.map(|(name, value)| (name.into(), value.into())).into()
}

/// From below the range that the system hands out, so that no daemon or client takes one before the server has.
fn free_ports(count: usize) -> Vec<u16> {
    static TRIED: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 500) as u16 * 20;
    let untried = std::iter::repeat_with(|| first + TRIED.fetch_add(1, Ordering::Relaxed));
    untried
        .take_while(|&port| port < 32_000)
        .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        .take(count)
        .collect()
}
