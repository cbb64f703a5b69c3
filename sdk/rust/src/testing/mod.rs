//! Runs a project's workflows in `cargo test`, on the real engine, with a clock that skips ahead.
//! It needs the feature `native`.
//!
//! ```no_run
//! # #[reprise::step]
//! # fn charge(cents: u64) -> String { format!("charged {cents}") }
//! # #[reprise::workflow]
//! # fn checkout(cents: u64) -> String { format!("paid {cents}") }
//! # async fn test() {
//! let server = reprise::testing::TestServer::start();
//! server.mock(charge, |cents| Ok(format!("paid {cents}")));
//! let run = server.client().start(checkout(500)).await.unwrap();
//! assert_eq!(run.output().await.unwrap(), "paid 500"); // days of sleep pass at once
//! # }
//! ```

mod mock;
mod session;

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

pub use self::mock::StepFunction;
use self::session::Session;
use crate::client::{Client, Config};
use crate::json::decode_input;
use crate::json::write::encode;
use crate::{IntoDuration, IntoTime, Result};

/// Says what a [`TestServer`] runs.
#[derive(Default)]
#[must_use = "a server runs only once it is started"]
pub struct Builder {
    project: Option<PathBuf>,
    flags: Vec<OsString>,
}

impl Builder {
    /// A project's folder, or a component. The default is the package that is being tested.
    pub fn project(self, path: impl Into<PathBuf>) -> Self {
        Self {
            project: Some(path.into()),
            ..self
        }
    }

    /// Lets native steps that have no mock run. Otherwise they fail, so a forgotten mock reaches
    /// nothing.
    pub fn native(mut self) -> Self {
        self.flags.push("--native".into());
        self
    }

    /// The clock's first reading.
    pub fn start_at(mut self, time: impl IntoTime) -> Self {
        let time: String = time.into_json().decode().unwrap_or_default();
        self.flags.extend(["--start-at".into(), time.into()]);
        self
    }

    /// Deploys another component too.
    pub fn with(mut self, component: impl Into<PathBuf>) -> Self {
        self.flags
            .extend(["--with".into(), component.into().into()]);
        self
    }

    /// Builds the project and starts a server. It runs the binary that `REPRISE_BIN` names, or else
    /// `reprise`.
    ///
    /// # Panics
    ///
    /// If the binary is missing, or the project does not build.
    #[track_caller]
    pub fn start(self) -> TestServer {
        let binary = env::var_os("REPRISE_BIN")
            .filter(|path| !path.is_empty())
            .unwrap_or_else(|| "reprise".into());
        let mut command = Command::new(binary);
        // Cargo runs a test in its package's folder.
        command
            .arg("test-server")
            .arg(self.project.unwrap_or_else(|| ".".into()))
            .args(self.flags);
        // Some build scripts run again when these change, and so would at every switch between test
        // and build.
        for (name, _) in env::vars_os() {
            if ["CARGO_PKG_", "CARGO_MANIFEST_"]
                .iter()
                .any(|prefix| name.to_string_lossy().starts_with(prefix))
            {
                command.env_remove(name);
            }
        }
        let session = match Session::start(command) {
            Ok(session) => session,
            Err(error) => panic!("{error}"),
        };

        let server = session.url.clone();
        let config = Config {
            server,
            token: None,
            namespace: "default".into(),
            retry_for: Duration::ZERO,
        };
        let mut client = Client::new(config).expect("the test server's URL is valid");
        let player = Arc::clone(&session);
        client.skip_time = Some(Arc::new(move |run, until| {
            player.request(match until {
                "idle" => json!({"type": "advance", "by": 0}),
                _ => json!({"type": "play", "run": run, "until": until}),
            })
        }));
        TestServer { session, client }
    }
}

/// An engine for one test, which stops when it is dropped. Its clock moves only when the test
/// advances it, or waits for a run.
pub struct TestServer {
    session: Arc<Session>,
    client: Client,
}

impl TestServer {
    /// Starts a server with no options. See [`Builder::start`].
    #[track_caller]
    pub fn start() -> Self {
        Self::builder().start()
    }

    /// For a server with options.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// A client that skips time whenever it waits for a run. Give it to the code under test.
    pub fn client(&self) -> Client {
        self.client.clone()
    }

    /// Where its HTTP API is.
    pub fn url(&self) -> &str {
        &self.session.url
    }

    /// Has a function run each attempt of a `#[step]`. Several parameters come as a tuple, and none
    /// as `()`.
    #[track_caller]
    pub fn mock<Marker: 'static, S: StepFunction<Marker>>(
        &self,
        step: S,
        function: impl FnMut(S::Input) -> Result<S::Output> + Send + 'static,
    ) {
        let (name, mock) = mock::of_step(step, function);
        self.add_mock(name, mock);
    }

    /// Mocks a step by its name, or one call by its name in the run, such as `charge_1`.
    #[track_caller]
    pub fn mock_named<I: DeserializeOwned, O: Serialize>(
        &self,
        name: &str,
        mut function: impl FnMut(I) -> Result<O> + Send + 'static,
    ) {
        self.add_mock(
            name,
            Box::new(move |input| encode(&function(decode_input(input)?)?, "the mock's output")),
        );
    }

    /// Moves the clock, and lets each timer on the way fire. With 0, it only waits until no run has
    /// work to do.
    #[track_caller]
    pub fn advance(&self, by: impl IntoDuration) {
        if let Err(error) = self
            .session
            .request(json!({"type": "advance", "by": by.into_json()}))
        {
            panic!("cannot advance the clock: {error}");
        }
    }

    /// Reads the server's clock.
    pub fn now(&self) -> SystemTime {
        self.session.now()
    }

    #[track_caller]
    fn add_mock(&self, name: &str, mock: mock::Mock) {
        self.session.add_mock(name, mock);
        if let Err(error) = self.session.request(json!({"type": "mock", "step": name})) {
            panic!("cannot mock `{name}`: {error}");
        }
    }
}

impl Drop for TestServer {
    fn drop(&mut self) {
        self.session.stop();
    }
}
