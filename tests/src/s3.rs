//! The bucket of the tests: one MinIO for the whole test run, or what `REPRISE_TEST_S3` names.

use std::sync::LazyLock;
use std::{env, fs};

use object_store::aws::AmazonS3Builder;
use object_store::{ObjectStoreExt, RetryConfig};
use rustix::process::Signal;

use crate::eventually;
use crate::server::{Server, free_ports};

pub static BUCKET: LazyLock<Bucket> = LazyLock::new(|| match env::var("REPRISE_TEST_S3") {
    Ok(url) if !url.is_empty() => Bucket::from_environment(&url),
    _ => Bucket::on_minio(),
});

pub struct Bucket {
    pub name: String,
    /// The `AWS_*` variables that reach it.
    pub variables: Vec<(String, String)>,
    server: Option<Server>,
}

const NAME: &str = "tests";
const KEY: &str = "test";
const SECRET: &str = "testsecret";

/// The parts of SeaweedFS, each of which has an HTTP port and a gRPC port.
const SERVICES: [&str; 5] = ["s3", "master", "volume", "filer", "admin"];

impl Bucket {
    fn from_environment(url: &str) -> Self {
        let Some((endpoint, name)) = url
            .trim_end_matches('/')
            .rsplit_once('/')
            .filter(|(to, _)| to.contains("://"))
        else {
            panic!(
                "REPRISE_TEST_S3 is an endpoint and a bucket, such as http://127.0.0.1:9000/tests"
            );
        };
        // Without keys, an S3 client would ask the cloud's metadata address for some.
        let key = |name| env::var(name).unwrap_or_else(|_| panic!("REPRISE_TEST_S3 needs {name}"));
        let mut variables = variables(
            endpoint,
            &key("AWS_ACCESS_KEY_ID"),
            &key("AWS_SECRET_ACCESS_KEY"),
        );
        variables.extend(
            env::vars().filter(|(name, _)| name == "AWS_REGION" || name == "AWS_SESSION_TOKEN"),
        );
        Self {
            name: name.into(),
            variables,
            server: None,
        }
    }

    /// Starts a MinIO of its own.
    pub fn on_minio() -> Self {
        Self::on_minio_with(&[])
    }

    /// The same, with more variables for the server.
    pub fn on_minio_with(settings: &[(&str, &str)]) -> Self {
        let minio =
            env::var_os("REPRISE_TEST_MINIO").expect("there is no MinIO; run `cargo xtask test`");
        let folder = Server::new_folder("minio");
        // MinIO takes each folder on its drive for a bucket.
        fs::create_dir_all(folder.join("data").join(NAME)).unwrap();
        let address = format!("127.0.0.1:{}", free_ports(1)[0]);
        let server = Server::start(&folder, |command| {
            command
                .arg(minio)
                .args(["server", "--quiet", "--address", &address, "data"]);
            command.envs([("MINIO_ROOT_USER", KEY), ("MINIO_ROOT_PASSWORD", SECRET)]);
            command.envs(settings.iter().copied());
            command.envs(
                ["MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"]
                    .map(|name| (name, "off")),
            );
        });
        Self::once_ready(server, &address)
    }

    /// Starts a SeaweedFS of its own.
    pub fn on_seaweedfs() -> Self {
        let weed = env::var_os("REPRISE_TEST_WEED")
            .expect("there is no SeaweedFS; run `cargo xtask test`");
        let ports = free_ports(2 * SERVICES.len());
        let server = Server::start(&Server::new_folder("seaweedfs"), |command| {
            command.envs([
                ("AWS_ACCESS_KEY_ID", KEY),
                ("AWS_SECRET_ACCESS_KEY", SECRET),
            ]);
            command.arg(weed).args([
                "mini",
                "-dir=.",
                &format!("-bucket={NAME}"),
                "-s3.autoCreateBucket=false",
            ]);
            command.args([
                "-ip=127.0.0.1",
                "-ip.bind=127.0.0.1",
                "-master.telemetry=false",
            ]);
            command.args([
                "-admin.ui=false",
                "-webdav=false",
                "-s3.port.iceberg=0",
                "-s3.port.lance=0",
            ]);
            command.args(["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]);
            let mut sockets = Vec::new();
            for (service, [http, grpc]) in SERVICES.iter().zip(ports.as_chunks().0) {
                command.args([
                    format!("-{service}.port={http}"),
                    format!("-{service}.port.grpc={grpc}"),
                ]);
                sockets.push(format!("/tmp/seaweedfs-{service}-grpc-{grpc}.sock"));
            }
            command.env("SOCKETS", sockets.join(" "));
        });
        Self::once_ready(server, &format!("127.0.0.1:{}", ports[0]))
    }

    fn once_ready(server: Server, address: &str) -> Self {
        let variables = variables(&format!("http://{address}"), KEY, SECRET);
        let bucket = Self {
            name: NAME.into(),
            variables,
            server: Some(server),
        };
        bucket.await_server();
        bucket
    }

    fn await_server(&self) {
        eventually("the S3 server", || {
            self.put("ready", b"")
                .map_err(|error| (error, self.server().log()))
        });
    }

    /// The server's URL, such as `http://127.0.0.1:9000`.
    pub fn endpoint(&self) -> String {
        let mut variables = self.variables.iter();
        let endpoint = variables.find(|(name, _)| name == "AWS_ENDPOINT_URL");
        endpoint.expect("every bucket has an endpoint").1.clone()
    }

    /// The server takes connections, and answers none until it is thawed.
    pub fn freeze(&self) {
        self.server().signal(Signal::STOP);
    }

    pub fn thaw(&self) {
        self.server().signal(Signal::CONT);
    }

    /// Kills the server with SIGKILL.
    pub fn kill(&self) {
        self.server().kill();
    }

    /// Starts the killed server again, with its data and its address.
    pub fn restart(&self) {
        self.server().restart();
        self.await_server();
    }

    fn server(&self) -> &Server {
        self.server
            .as_ref()
            .expect("the tests did not start this server")
    }

    pub fn put(&self, key: &str, contents: &[u8]) -> object_store::Result<()> {
        let builder = AmazonS3Builder::new()
            .with_bucket_name(&self.name)
            .with_allow_http(true);
        let builder = builder.with_retry(RetryConfig {
            max_retries: 0,
            ..RetryConfig::default()
        });
        let configure = |builder: AmazonS3Builder, (name, value): &(String, String)| {
            builder.with_config(name.to_lowercase().parse().unwrap(), value)
        };
        let store = self.variables.iter().fold(builder, configure).build()?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        runtime
            .block_on(store.put(&key.into(), contents.to_vec().into()))
            .map(drop)
    }
}

fn variables(endpoint: &str, key: &str, secret: &str) -> Vec<(String, String)> {
    let variables = [
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ACCESS_KEY_ID", key),
        ("AWS_SECRET_ACCESS_KEY", secret),
    ];
    variables
        .map(|(name, value)| (name.into(), value.into()))
        .into()
}
