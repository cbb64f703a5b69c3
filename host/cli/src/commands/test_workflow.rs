//! `reprise test`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use reprise_core::event::Event;
use reprise_core::hint::suggest;
use reprise_core::options::StartOptions;
use reprise_core::spans::Span;
use reprise_core::view::RunView;
use reprise_core::{
    Duration, Failure, Json, Name, Namespace, RunId, RunKey, Seq, Status, Time, json,
};
use serde::Serialize;

use crate::config::{Flags, Settings};
use crate::exit::Exit;
use crate::input::{JsonArgument, assignment};
use crate::output::{self, HistoryFormatter, Line, describe};
use crate::test_host::{CallReply, ScriptedAction, ScriptedMocks, TestHost, TestSetup, TestSteps};
use crate::{telemetry, wait};

#[derive(clap::Args)]
pub struct Test {
    /// The component
    file: PathBuf,
    /// The workflow
    workflow: Name,
    /// The workflow's input [default: null]
    #[arg(long, value_name = "JSON|@FILE|-")]
    #[arg(value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    /// Mock a step's output. Repeat it for the step's next calls; the last value is used for all
    /// later calls
    #[arg(long, value_name = "STEP=JSON", value_parser = assignment)]
    mock: Vec<(Name, Json)>,
    /// Fail one attempt of a step, before any --mock applies. Give a message, or {"kind",
    /// "message", "retryable"}
    #[arg(long, value_name = "STEP=FAILURE", value_parser = failure)]
    fail: Vec<(Name, Failure)>,
    /// Do this at a time after the start: '2d send CHANNEL JSON', '1h call HANDLER JSON', '5m
    /// answer ASK JSON', '3h callback NAME JSON' or '9d cancel'
    #[arg(long = "at", value_name = "DURATION ACTION")]
    actions: Vec<ScriptedAction>,
    /// Fail unless the output is this
    #[arg(long, value_name = "JSON|@FILE")]
    #[arg(value_parser = JsonArgument, allow_hyphen_values = true)]
    expect: Option<Json>,
    /// Fail unless the run has this status at the end
    #[arg(long, value_name = "STATUS", default_value = "SUCCESSFUL")]
    expect_status: Status,
    /// End the test after this long, even if the run is still open
    #[arg(long, value_name = "DURATION")]
    until: Option<Duration>,
    /// The time at which the test's clock starts [default: now]
    #[arg(long, value_name = "TIME")]
    start_at: Option<Time>,
    /// Another component, whose workflows or steps the run uses
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// Run the native steps that are not mocked, with no sandbox
    #[arg(long)]
    native: bool,
    /// The project that has those steps [default: the enclosing project, if it is the same build]
    #[arg(long, value_name = "FOLDER", requires = "native")]
    worker: Option<PathBuf>,
    /// The run's id
    #[arg(long, default_value = "test")]
    id: RunId,
    /// Rebuild each instance by replay at every turn
    #[arg(long)]
    replay_every_turn: bool,
    /// Show the run's whole history, not only what it printed
    #[arg(long, short)]
    verbose: bool,
}

/// What `--json` prints.
#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    run: &'a RunView,
    elapsed: Duration,
    attributes: BTreeMap<Name, Json>,
    steps: Vec<Span>,
    calls: Vec<Call>,
}

#[derive(Serialize)]
struct Call {
    handler: Name,
    #[serde(skip_serializing_if = "Option::is_none")]
    output: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure: Option<Failure>,
}

fn failure(argument: &str) -> Result<(Name, Failure), String> {
    let (step, text) = argument
        .split_once('=')
        .ok_or("write it as STEP=MESSAGE, like charge=declined")?;
    let failure = if text.starts_with('{') {
        json::decode_input(text)
    } else {
        Ok(Failure::new("error", text).retryable())
    };
    let step = step.parse::<Name>().map_err(|error| error.message)?;
    let failure = failure.map_err(|error| error.message)?;
    Ok((step, failure))
}

impl Test {
    pub async fn run(self, flags: Flags) -> Result<()> {
        self.check_flags()?;
        let mut settings = Settings::load_to_test(flags)?;
        settings.replay_every_turn |= self.replay_every_turn;
        telemetry::log_warnings(settings.log_format)?;
        let mocks = Arc::new(ScriptedMocks::new(self.fail.clone(), self.mock.clone()));
        let test_steps = TestSteps::new(mocks.clone());
        let key = RunKey {
            namespace: Namespace::default(),
            id: self.id.clone(),
        };
        let setup = TestSetup::new(&settings, self.start_at, &test_steps).await?;
        let mut host = TestHost::new(key, setup, test_steps.clone()).await?;
        let mut steps = Vec::new();
        for file in self.with.iter().chain([&self.file]) {
            let deployed = host.driver.deploy(file).await?;
            if self.native {
                let folder = if *file == self.file {
                    self.worker.as_deref()
                } else {
                    None
                };
                test_steps
                    .allow_native(&deployed, file, folder, &settings)
                    .await?;
            }
            steps.extend(deployed.steps.into_iter().map(|step| step.name));
        }

        let start = StartOptions {
            workflow: Some(self.workflow.clone()),
            input: self.input.clone().unwrap_or_default(),
            ..StartOptions::default()
        };
        let run = host
            .run_until(start, self.actions.clone(), self.until)
            .await?;
        self.print_history(&host).await?;
        report(&host, &run, settings.json).await?;

        if let Some(unknown) = mocks
            .unused()
            .into_iter()
            .find(|step| !steps.contains(step))
        {
            bail!(
                "the run had no step `{unknown}` to mock; {}",
                suggest(&unknown, steps.iter().map(Name::as_str))
            );
        }
        self.check_expectations(&run, host.elapsed())
    }

    fn check_flags(&self) -> Result<()> {
        let has_output = self.expect_status == Status::Successful;
        ensure!(
            has_output || self.expect.is_none(),
            "a {} run has no output; leave out --expect",
            self.expect_status
        );
        if let Some(until) = self.until
            && let Some(late) = self.actions.iter().find(|action| action.after > until)
        {
            bail!("--at '{late}' comes after --until; make the test longer");
        }
        Ok(())
    }

    /// Prints what the run printed, or its whole history with `--verbose`.
    async fn print_history(&self, host: &TestHost) -> Result<()> {
        let mut formatter = HistoryFormatter::default();
        host.engine
            .client()
            .read_history(&host.key, Seq::FIRST, |recorded| {
                if self.verbose {
                    for line in formatter.lines(&recorded) {
                        output::progress(line);
                    }
                } else if let Event::Printed { source, text } = &recorded.event {
                    for line in describe::printed(source, text) {
                        output::progress(line);
                    }
                }
            })
            .await?;
        Ok(())
    }

    fn check_expectations(&self, run: &RunView, elapsed: Duration) -> Result<()> {
        let outcome = format!("the run is {} after {}", run.status, elapsed);
        if run.status != self.expect_status {
            output::failure(
                format_args!("{outcome}, not {}", self.expect_status),
                run.failure.as_ref(),
            );
            if !wait::is_over(run.status) {
                explain_waits(run);
            }
            return Err(Exit::FAILURE.into());
        }
        if let (Some(expected), Some(output)) = (&self.expect, &run.output) {
            let expected_text = describe::value(expected);
            let output_text = describe::value(output);
            ensure!(
                expected.same_value(output),
                "the output differs\nexpected {expected_text}\n but got {output_text}"
            );
        }
        output::progress(format!("passed: {outcome}").into());
        Ok(())
    }
}

async fn report(host: &TestHost, run: &RunView, as_json: bool) -> Result<()> {
    let replies = host.replies().await?;
    if !as_json {
        for reply in &replies {
            output::progress(describe_reply(reply));
        }
        if let Some(output) = &run.output {
            output::json(output)?;
        }
        return Ok(());
    }
    let TestHost { engine, key, .. } = host;
    let call = |CallReply { handler, outcome }| Call {
        handler,
        output: outcome.clone().and_then(Result::ok),
        failure: outcome.and_then(Result::err),
    };
    output::json(&Json::of(&Report {
        run,
        elapsed: host.elapsed(),
        attributes: engine.client().load(key).await?.attributes().clone(),
        steps: engine
            .client()
            .spans(key, &["step"], 0, usize::MAX)
            .await?
            .spans,
        calls: replies.into_iter().map(call).collect(),
    }))
}

fn describe_reply(reply: &CallReply) -> Line {
    let call = Line::from("call ").bold(&reply.handler);
    match &reply.outcome {
        Some(Ok(output)) => call.plain(" returned ").plain(describe::value(output)),
        Some(Err(failure)) => call
            .plain(" failed  ")
            .append(describe::failure_in_brief(failure)),
        None => call.plain(" has not ended"),
    }
}

fn explain_waits(run: &RunView) {
    for wait in run.threads.iter().flat_map(|thread| &thread.waits) {
        output::progress(
            Line::indent(1)
                .plain(format_args!("it waits for {} ", wait.kind))
                .bold(&wait.name),
        );
    }
    output::note(format_args!(
        "send what it waits for with --at, give a queued step a --mock, \
         or expect this with --expect-status {}",
        run.status
    ));
}
