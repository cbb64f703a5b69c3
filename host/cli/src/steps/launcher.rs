//! Starts the step processes of one build of a project.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow, bail, ensure};
use reprise_core::manifest::Step;
use reprise_core::{BuildId, Name};
use reprise_engine::sandbox::Secrets;
use serde::Deserialize;
use tokio::net::UnixListener;
use tokio::net::unix::{OwnedReadHalf, OwnedWriteHalf};
use tokio::process::Command;

use super::environment::{Environment, Variables};
use super::output::{OutputPipe, WorkerLog};
use super::process_group::ProcessGroup;
use super::protocol::{FrameReader, FromProcess};
use crate::build::{self, PreparedSteps, Project, StepCommand};

/// This is long enough for a module that loads a large model when it is imported.
const START_TIMEOUT: Duration = Duration::from_secs(600);

pub struct Launcher {
    pub project: Project,
    pub build: BuildId,
    pub environment: Environment,
    command: StepCommand,
    variables: Variables,
}

/// A step process that is ready for attempts.
pub struct Launched {
    pub group: ProcessGroup,
    pub frames: FrameReader<OwnedReadHalf>,
    pub socket: OwnedWriteHalf,
    pub output: OutputPipe,
    pub contents: Contents,
    pub is_concurrent: bool,
}

/// The part of the manifest that a step process must know.
#[derive(Clone, Deserialize)]
pub struct Contents {
    pub name: Name,
    #[serde(default)]
    pub steps: Vec<Step>,
}

impl Launcher {
    /// Installs the project's packages, and compiles it if its language needs that.
    pub async fn prepare(project: &Project, environment: &Environment) -> Result<Self> {
        let project = Project {
            hidden_variables: environment.hidden.clone(),
            ..project.clone()
        };
        let PreparedSteps { command, build } = build::prepare_steps(&project).await?;
        let variables = environment.variables(&build::component_name(&project)?);
        Ok(Self {
            project,
            build,
            environment: environment.clone(),
            command,
            variables,
        })
    }

    /// Starts the first process. Grants can be limited to one component, and only the process knows
    /// the component's real name. So if that name changes the granted variables, this starts the
    /// process again.
    pub async fn launch_first(&mut self) -> Result<Launched> {
        let launched = self.launch().await?;
        let variables = self.environment.variables(&launched.contents.name);
        let has_right_variables = variables.granted == self.variables.granted;
        self.variables = variables;
        if has_right_variables {
            Ok(launched)
        } else {
            self.launch().await
        }
    }

    pub fn secrets(&self) -> &Secrets {
        &self.variables.secrets
    }

    /// Returns whether the files have been edited, so that a new process would not load this build.
    pub async fn is_outdated(&self) -> bool {
        self.project.language.is_interpreted()
            && build::id(&self.project).await.ok().as_ref() != Some(&self.build)
    }

    pub async fn launch(&self) -> Result<Launched> {
        // Only this user may enter the folder, so no other user's process can connect in place of
        // the step process.
        let folder =
            socket_folder().context("cannot create a folder for the step process's socket")?;
        let socket_path = folder.path().join("socket");
        let listener =
            UnixListener::bind(&socket_path).context("cannot listen for the step process")?;
        let (mut group, mut output) = self.spawn(&socket_path)?;

        let mut log = WorkerLog::new();
        let mut handshake = std::pin::pin!(tokio::time::timeout(
            START_TIMEOUT,
            self.handshake(&listener)
        ));
        let ready = loop {
            tokio::select! {
                biased;
                ready = &mut handshake => match ready {
                    Ok(ready) => break ready,
                    Err(_) => break Err(anyhow!("it took more than {START_TIMEOUT:?} to load")),
                },
                _ = group.child.wait() => break Ok(None),
                bytes = output.next() => log.write(&bytes, self.secrets()),
            }
        };
        let status = if matches!(ready, Ok(Some(_))) {
            None
        } else {
            Some(group.end().await)
        };
        log.write(&output.take_written(), self.secrets());
        log.flush(self.secrets());

        let name = self.project.name();
        match ready.with_context(|| format!("the step process of {name} did not start"))? {
            Some(Handshake {
                frames,
                socket,
                contents,
                is_concurrent,
            }) => Ok(Launched {
                group,
                frames,
                socket,
                output,
                contents,
                is_concurrent,
            }),
            None => bail!(
                "the step process of {name} ended while it was loading ({}); \
                 its output above says why",
                status.unwrap_or_default()
            ),
        }
    }

    fn spawn(&self, socket_path: &Path) -> Result<(ProcessGroup, OutputPipe)> {
        let (program, arguments) = self
            .command
            .command
            .split_first()
            .context("the step command is empty")?;
        let (output, writer) = OutputPipe::new()?;
        let mut command = Command::new(program);
        command.args(arguments).current_dir(&self.project.folder);
        for name in &self.project.hidden_variables {
            command.env_remove(name);
        }
        command
            .envs(&self.command.env)
            .envs(&self.variables.granted)
            .env("REPRISE_STEP_SOCKET", socket_path);
        command
            .stdin(Stdio::null())
            .stdout(writer.try_clone()?)
            .stderr(writer);
        let group = ProcessGroup::spawn(&mut command)
            .with_context(|| format!("cannot start `{program}`"))?;
        Ok((group, output))
    }

    /// Returns `None` if the process closes its socket before it is ready.
    async fn handshake(&self, listener: &UnixListener) -> Result<Option<Handshake>> {
        let (reader, socket) = listener.accept().await?.0.into_split();
        let mut frames = FrameReader::new(reader, &self.environment.limits);
        match frames.next().await? {
            Some(FromProcess::Ready {
                manifest,
                concurrent,
            }) => {
                let contents =
                    reprise_core::json::decode(&manifest).context("its manifest is not valid")?;
                Ok(Some(Handshake {
                    frames,
                    socket,
                    contents,
                    is_concurrent: concurrent,
                }))
            }
            Some(_) => bail!("its first message was not `ready`"),
            None => Ok(None),
        }
    }
}

struct Handshake {
    frames: FrameReader<OwnedReadHalf>,
    socket: OwnedWriteHalf,
    contents: Contents,
    is_concurrent: bool,
}

fn socket_folder() -> std::io::Result<tempfile::TempDir> {
    use std::os::unix::fs::PermissionsExt;
    // A socket's path has at most about 100 bytes.
    const MAX_PARENT_BYTES: usize = 70;
    let mut parent = std::env::temp_dir();
    if parent.as_os_str().len() > MAX_PARENT_BYTES {
        parent = "/tmp".into();
    }
    tempfile::Builder::new()
        .prefix("reprise-")
        .permissions(std::fs::Permissions::from_mode(0o700))
        .tempdir_in(parent)
}

/// Finds the project whose sources are this build: the `chosen` folder, or else a project that
/// contains one of the `places`.
pub async fn project_of_build(
    build: &BuildId,
    chosen: Option<&Path>,
    places: &[&Path],
) -> Result<Project> {
    let projects = match chosen {
        Some(folder) => vec![Project::open(folder)?],
        None => places
            .iter()
            .filter_map(|place| Project::enclosing(place))
            .collect(),
    };
    ensure!(
        !projects.is_empty(),
        "the sources of build {build} are not here; name their folder with --worker FOLDER"
    );
    for project in &projects {
        if build::id(project).await? == *build {
            return Ok(project.clone());
        }
    }
    bail!(
        "the sources in `{}` are not those of build {build}; \
         run `reprise build` again, or give --worker FOLDER",
        projects[0].folder.display()
    )
}
