//! The commands. Each module has one command, or a few that belong together.
//!
//! To add a command, write a `clap::Args` struct with a `run` method and list it here: in
//! [`ClientCommand`] if it sends requests to a daemon, and in [`Command`] if it does not. The doc
//! comment of its variant is its help text.

mod accept_loss;
mod asks;
mod attributes;
mod backup;
mod batch;
mod build;
mod callbacks;
mod cluster;
mod completions;
mod control;
mod deploy;
mod dev;
mod doctor;
mod failure_hook;
mod history;
mod hook;
mod limit;
mod list;
mod logs;
mod mcp;
mod message;
mod namespace;
mod new;
mod profile;
mod queue;
mod repair;
mod replay;
mod run_status;
mod schedule;
mod select;
mod serve;
mod show;
mod start;
mod stream;
mod test_server;
mod test_workflow;
#[cfg(test)]
mod tests;
mod verify;
mod visualize;
mod worker;
mod workflow;

use anyhow::Result;
use clap::Subcommand;

use crate::client::Client;
use crate::config::{Flags, Settings};
use crate::signals::Signals;
use crate::telemetry;

#[derive(Subcommand)]
pub enum Command {
    /// Run the daemon, which executes every run in the store
    Serve(Box<serve::Serve>),
    /// Run a worker for a project's native steps, or for a component's steps on a queue
    Worker(worker::Worker),
    #[command(flatten)]
    Client(Box<ClientCommand>),
    /// Create a project with an example workflow
    New(new::New),
    /// Compile a project to a component
    Build(build::Build),
    /// Serve a project: build and deploy it on every change, and show what its runs print
    Dev(dev::Dev),
    /// Run a workflow in memory, with its waits skipped and its steps mocked
    Test(Box<test_workflow::Test>),
    /// Serve a project in memory, for the test helpers of an SDK
    #[command(hide = true)]
    TestServer(test_server::TestServer),
    /// Check that histories replay on a component
    Replay(replay::Replay),
    /// Create a new store from an export
    Import(backup::Import),
    /// Go on with a store that has lost objects, without what they held
    AcceptLoss(accept_loss::AcceptLoss),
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
    /// Show the status and details of a run, step, state or call
    Show(show::Show),
    /// Show what each of a run's threads waits for
    Stack(show::Stack),
    /// Show everything that has happened in a run
    History(history::History),
    /// Show what a run's code has printed
    Logs(logs::Logs),
    /// Follow the values that a run emits, until it closes
    Stream(stream::Stream),
    /// Draw a run or a workflow, as SVG, DOT or Mermaid
    Graph(visualize::Graph),
    /// Print a run as Chrome trace JSON
    Timeline(visualize::Timeline),
    /// Show a run's attributes
    Attributes(attributes::Attributes),
    /// Put a message on a run's channel
    Send(message::Send),
    /// Call a run's update or query, and print its result
    Call(message::Call),
    /// List the asks that are waiting for a person to answer
    Asks,
    /// Answer a run's ask
    Answer(asks::Answer),
    /// List a run's callback URLs
    Callbacks(callbacks::Callbacks),
    /// Cancel runs, or one update or state
    Cancel(control::Cancel),
    /// Pause a run until it is resumed. Nothing is lost
    Pause(control::Stop),
    /// End a run as failed
    Fail(control::Stop),
    /// Continue runs that are resumable, failed or canceled
    Resume(control::Resume),
    /// Delete closed runs
    Delete(control::Delete),
    /// Move a run to the current version now, if its journal replays there
    Upgrade(repair::Upgrade),
    /// Fire a run's timer now
    SkipTimer(repair::SkipTimer),
    /// Retry a step now, without waiting for its backoff to end
    Retry(repair::Retry),
    /// Run one state or task again, and leave the run's others alone
    Rerun(repair::Rerun),
    /// Drop the first unread message on a run's channel
    Drop(repair::DropMessage),
    /// Take a run back to its beginning, a state or a step
    Reset(repair::Reset),
    /// Edit a run's attributes, cancel its open states, or start new states
    Override(repair::Override),
    /// Take a CPU profile of a run's replay, or of a step's next attempts
    Profile(profile::Profile),
    /// List, show, limit, roll back and deprecate workflows and steps
    #[command(subcommand)]
    Workflow(workflow::WorkflowCommand),
    /// Choose the workflow that starts when a run fails
    #[command(subcommand)]
    FailureHook(failure_hook::FailureHookCommand),
    /// Choose the workflows that agents can call as tools, at /mcp
    #[command(subcommand)]
    Mcp(mcp::McpCommand),
    /// List, create and change namespaces
    #[command(subcommand)]
    Namespace(namespace::NamespaceCommand),
    /// Show your token's name, role and namespaces
    Whoami,
    /// Check the store's indexes, histories and objects
    Verify,
    /// Write a snapshot of the whole store to a file
    Export(backup::Export),
    /// List step queues, and set their limits
    #[command(subcommand)]
    Queue(queue::Queue),
    /// Manage schedules, which start runs at set times
    #[command(subcommand)]
    Schedule(schedule::Schedule),
    /// Manage webhooks, which start a run or send to one for each request
    #[command(subcommand)]
    Hook(hook::Hook),
    /// Show which daemon serves each partition
    Cluster,
}

impl Command {
    pub async fn run(self, flags: Flags) -> Result<()> {
        match self {
            Self::Serve(command) => command.run(flags).await,
            Self::Worker(command) => command.run(flags).await,
            Self::Client(command) => {
                let settings = if command.creates_store() {
                    Settings::load_to_create(flags)?
                } else {
                    Settings::load(flags)?
                };
                with_client(settings, async |client| command.run(client).await).await
            }
            Self::New(command) => command.run(),
            Self::Build(command) => command.run(&flags).await,
            Self::Dev(command) => command.run(flags).await,
            Self::Test(command) => command.run(flags).await,
            Self::TestServer(command) => command.run(flags).await,
            Self::Replay(command) => command.run(flags).await,
            Self::Import(command) => command.run(flags).await,
            Self::AcceptLoss(command) => command.run(flags).await,
            Self::Doctor => doctor::run(flags).await,
            Self::Completions(command) => command.run(),
        }
    }
}

impl ClientCommand {
    /// Returns whether the command's first request is one that makes a missing store.
    fn creates_store(&self) -> bool {
        match self {
            Self::Deploy(command) => command.creates_store(),
            Self::Run(command) => command.creates_store(),
            Self::Namespace(command) => matches!(command, namespace::NamespaceCommand::Set(_)),
            Self::Queue(command) => matches!(command, queue::Queue::Set(_)),
            _ => false,
        }
    }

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
            Self::Stream(command) => command.run(client).await,
            Self::Attributes(command) => command.run(client).await,
            Self::Send(command) => command.run(client).await,
            Self::Call(command) => command.run(client).await,
            Self::Asks => asks::list(client).await,
            Self::Answer(command) => command.run(client).await,
            Self::Callbacks(command) => command.run(client).await,
            Self::Cancel(command) => command.run(client).await,
            Self::Pause(command) => command.run(client, "pause").await,
            Self::Fail(command) => command.run(client, "fail").await,
            Self::Resume(command) => command.run(client).await,
            Self::Delete(command) => command.run(client).await,
            Self::Upgrade(command) => command.run(client).await,
            Self::SkipTimer(command) => command.run(client).await,
            Self::Rerun(command) => command.run(client).await,
            Self::Retry(command) => command.run(client).await,
            Self::Drop(command) => command.run(client).await,
            Self::Reset(command) => command.run(client).await,
            Self::Override(command) => command.run(client).await,
            Self::Profile(command) => command.run(client).await,
            Self::Workflow(command) => command.run(client).await,
            Self::FailureHook(command) => command.run(client).await,
            Self::Mcp(command) => command.run(client).await,
            Self::Namespace(command) => command.run(client).await,
            Self::Whoami => namespace::whoami(client).await,
            Self::Verify => verify::run(client).await,
            Self::Export(command) => command.run(client).await,
            Self::Queue(command) => command.run(client).await,
            Self::Schedule(command) => command.run(client).await,
            Self::Hook(command) => command.run(client).await,
            Self::Cluster => cluster::run(client).await,
        }
    }
}

/// Runs a command with a client, and releases the store afterwards, even after Ctrl-C.
async fn with_client(
    settings: Settings,
    work: impl AsyncFnOnce(&Client) -> Result<()>,
) -> Result<()> {
    let client = Client::new(settings);
    telemetry::log_warnings(client.settings.log_format)?;
    let mut signals = Signals::catch()?;
    let outcome = signals.interrupt(work(&client)).await;
    if outcome.is_err() {
        client
            .note_if_temporary("open runs continue under `reprise serve` or `reprise output ID`")
            .await;
    }
    signals.interrupt(client.close()).await?;
    outcome?
}
