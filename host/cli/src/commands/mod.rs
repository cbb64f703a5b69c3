//! The verbs, a module for each or for a few that belong together.
//!
//! To add one, write a `clap::Args` struct with a `run` method and list it here: in [`ClientCommand`] if it talks to
//! a daemon, and in [`Command`] if it does not. Its line in the enum is its help.

mod asks;
mod attributes;
mod backup;
mod batch;
mod build;
mod cluster;
mod completions;
mod control;
mod deploy;
mod dev;
mod doctor;
mod history;
mod limit;
mod list;
mod logs;
mod message;
mod namespace;
mod new;
mod picture;
mod profile;
mod queue;
mod rehearse;
mod repair;
mod replay;
mod schedule;
mod select;
mod serve;
mod show;
mod start;
mod test_server;
#[cfg(test)]
mod tests;
mod verify;
mod worker;
mod workflow;

use anyhow::Result;
use clap::Subcommand;
use reprise_core::Json;
use reprise_core::view::RunView;

use crate::client::{Client, Request};
use crate::config::{Flags, Settings};
use crate::output::describe::shell_word;
use crate::output::{self, Line};
use crate::signals::Signals;
use crate::telemetry;

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon, which drives every run in the store
    Serve(Box<serve::Serve>),
    /// Run a project's native steps here, or a component's steps for a queue, for a daemon elsewhere
    Worker(worker::Work),
    #[command(flatten)]
    Client(Box<ClientCommand>),
    /// Make a project, with a first workflow in it
    New(new::New),
    /// Compile a project to a component
    Build(build::Build),
    /// Serve a project: build and deploy it on every change, and show what its runs print
    Dev(dev::Dev),
    /// Run a workflow in memory, with its waits skipped and its steps mocked
    Test(Box<rehearse::Test>),
    /// Serve a project in memory, for the test helpers of an SDK
    #[command(hide = true)]
    TestServer(test_server::TestServer),
    /// Check that histories replay on a component
    Replay(replay::Replay),
    /// Make a new store from an export
    Import(backup::Import),
    /// Check the store, the open-file limit and the toolchains
    Doctor,
    /// Print a shell's completion script
    Completions(completions::Completions),
}

#[derive(Subcommand)]
pub enum ClientCommand {
    /// Make a component's workflows the current versions
    Deploy(deploy::Deploy),
    /// Start a run, wait for it and print its output
    Run(start::Run),
    /// Start a run without waiting for it
    Start(start::Start),
    /// Start a run for each item in a file
    Batch(batch::Batch),
    /// Wait for a run, step, state or call, and print its output
    Output(show::Output),
    /// List runs, newest first
    List(list::List),
    /// Show how a run, step, state or call stands
    Show(show::Show),
    /// Show what each of a run's threads waits for
    Stack(show::Stack),
    /// Show all that has happened in a run
    History(history::History),
    /// Show what a run's code has printed
    Logs(logs::Logs),
    /// Draw a run or a workflow, as SVG, DOT or Mermaid
    Graph(picture::Graph),
    /// Print a run as Chrome trace JSON
    Timeline(picture::Timeline),
    /// Show a run's attributes
    Attributes(attributes::Attributes),
    /// Put a message on a run's channel
    Send(message::Send),
    /// Call a run's update or query, and print its result
    Call(message::Call),
    /// List what halted runs wait for people to answer
    Asks,
    /// Answer what a run asks
    Answer(asks::Answer),
    /// Cancel runs
    Cancel(control::Cancel),
    /// Stop a run, with nothing lost, until it is resumed
    Pause(control::Stop),
    /// End a run as failed
    Fail(control::Stop),
    /// Go on with runs that are resumable, failed or canceled
    Resume(control::Resume),
    /// Delete closed runs
    Delete(control::Delete),
    /// Move a run to the current version now, if its journal replays there
    Upgrade(repair::Upgrade),
    /// Fire a run's timer now
    SkipTimer(repair::SkipTimer),
    /// Try a step again now, without waiting out its backoff
    Retry(repair::Retry),
    /// Take a run back to its beginning, a state or a step
    Reset(repair::Reset),
    /// Edit a run's attributes, end its open work and start states
    Override(repair::Override),
    /// Take a CPU profile of a run's replay, or of a step's next attempts
    Profile(profile::Profile),
    /// List, show, limit, roll back and deprecate workflows and steps
    #[command(subcommand)]
    Workflow(workflow::WorkflowCommand),
    /// List, create and change namespaces
    #[command(subcommand)]
    Namespace(namespace::NamespaceCommand),
    /// Show your token's name, role and namespaces
    Whoami,
    /// Check the store's indexes, histories and objects
    Verify,
    /// Write the whole store to a file, as it is at one moment
    Export(backup::Export),
    /// List step queues, and set their limits
    #[command(subcommand)]
    Queue(queue::Queue),
    /// Start runs by the clock
    #[command(subcommand)]
    Schedule(schedule::Schedule),
    /// Show which daemon serves each partition
    Cluster,
}

impl Command {
    pub async fn run(self, flags: Flags) -> Result<()> {
        match self {
            Self::Serve(command) => command.run(flags).await,
            Self::Worker(command) => command.run(flags).await,
            Self::Client(command) => {
                with_client(flags, async |client| command.run(client).await).await
            }
            Self::New(command) => command.run(),
            Self::Build(command) => command.run(&flags).await,
            Self::Dev(command) => command.run(flags).await,
            Self::Test(command) => command.run(flags).await,
            Self::TestServer(command) => command.run(flags).await,
            Self::Replay(command) => command.run(flags).await,
            Self::Import(command) => command.run(flags).await,
            Self::Doctor => doctor::run(flags).await,
            Self::Completions(command) => command.run(),
        }
    }
}

impl ClientCommand {
    async fn run(self, client: &Client) -> Result<()> {
        match self {
            Self::Deploy(command) => command.run(client).await,
            Self::Run(command) => command.run(client).await,
            Self::Start(command) => command.run(client).await,
            Self::Batch(command) => command.run(client).await,
            Self::Output(command) => command.run(client).await,
            Self::List(command) => command.run(client).await,
            Self::Show(command) => command.run(client).await,
            Self::Stack(command) => command.run(client).await,
            Self::History(command) => command.run(client).await,
            Self::Graph(command) => command.run(client).await,
            Self::Timeline(command) => command.run(client).await,
            Self::Logs(command) => command.run(client).await,
            Self::Attributes(command) => command.run(client).await,
            Self::Send(command) => command.run(client).await,
            Self::Call(command) => command.run(client).await,
            Self::Asks => asks::list(client).await,
            Self::Answer(command) => command.run(client).await,
            Self::Cancel(command) => command.run(client).await,
            Self::Pause(command) => command.run(client, "pause").await,
            Self::Fail(command) => command.run(client, "fail").await,
            Self::Resume(command) => command.run(client).await,
            Self::Delete(command) => command.run(client).await,
            Self::Upgrade(command) => command.run(client).await,
            Self::SkipTimer(command) => command.run(client).await,
            Self::Retry(command) => command.run(client).await,
            Self::Reset(command) => command.run(client).await,
            Self::Override(command) => command.run(client).await,
            Self::Profile(command) => command.run(client).await,
            Self::Workflow(command) => command.run(client).await,
            Self::Namespace(command) => command.run(client).await,
            Self::Whoami => namespace::whoami(client).await,
            Self::Verify => verify::run(client).await,
            Self::Export(command) => command.run(client).await,
            Self::Queue(command) => command.run(client).await,
            Self::Schedule(command) => command.run(client).await,
            Self::Cluster => cluster::run(client).await,
        }
    }
}

/// Does some work with a client, and gives up the store afterwards, also on Ctrl-C.
async fn with_client(flags: Flags, work: impl AsyncFnOnce(&Client) -> Result<()>) -> Result<()> {
    let client = Client::new(Settings::load(flags)?);
    telemetry::log_warnings(client.settings.log_format)?;
    let mut signals = Signals::catch()?;
    let outcome = signals.interrupt(work(&client)).await;
    if outcome.is_err() {
        client
            .note_if_undriven("open runs go on under `reprise serve` or `reprise output ID`")
            .await;
    }
    signals.interrupt(client.close()).await?;
    outcome?
}

/// Sends a request that replies with the run, and reports how the run stands.
async fn change_run(client: &Client, request: Request, done: &str) -> Result<()> {
    report_run(client, &client.json(request).await?, done).await
}

async fn report_run(client: &Client, reply: &Json, done: &str) -> Result<()> {
    let run: RunView = reply.decode()?;
    let summary = Line::from(done)
        .plain(" ")
        .bold(&run.id)
        .plain("  ")
        .status(run.status);
    output::result(&client.settings, reply, || Ok(vec![summary]))?;
    if !crate::wait::is_over(run.status) {
        client
            .note_if_undriven(&format!(
                "use `reprise serve`, or `reprise output {}`",
                shell_word(&run.id)
            ))
            .await;
    }
    Ok(())
}
