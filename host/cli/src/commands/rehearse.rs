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
    Duration, Failure, Json, Name, Namespace, Outcome, RunId, RunKey, Seq, Status, Time, json,
};
use serde::Serialize;

use super::history::Narrator;
use crate::config::{Flags, Settings};
use crate::exit::Exit;
use crate::input::{JsonArgument, assignment};
use crate::output::{self, Line, describe};
use crate::rehearsal::{Cue, Rehearsal, ScriptedMocks, Stage, TestSteps};
use crate::{telemetry, wait};

#[derive(clap::Args)]
pub struct Test {
    /// The component
    file: PathBuf,
    /// The workflow
    workflow: Name,
    /// The workflow's input [default: null]
    #[arg(long, value_name = "JSON|@FILE|-", value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    /// A step's output. Repeat it for the step's next calls; the last holds from there on
    #[arg(long, value_name = "STEP=JSON", value_parser = assignment)]
    mock: Vec<(Name, Json)>,
    /// Fail one attempt at a step, before any --mock: with a message, or {"kind", "message", "retryable"}
    #[arg(long, value_name = "STEP=FAILURE", value_parser = failure)]
    fail: Vec<(Name, Failure)>,
    /// Act after this long: '2d send CHANNEL JSON', '1h call HANDLER JSON', '5m answer ASK JSON' or '9d cancel'
    #[arg(long = "at", value_name = "DURATION ACTION")]
    cues: Vec<Cue>,
    /// Fail unless the output is this
    #[arg(long, value_name = "JSON|@FILE", value_parser = JsonArgument, allow_hyphen_values = true)]
    expect: Option<Json>,
    /// Fail unless the run is left with this status
    #[arg(long, value_name = "STATUS", default_value = "SUCCESSFUL")]
    expect_status: Status,
    /// End the test after this long, also if the run goes on
    #[arg(long, value_name = "DURATION")]
    until: Option<Duration>,
    /// What the clock shows at first [default: now]
    #[arg(long, value_name = "TIME")]
    start_at: Option<Time>,
    /// Another component, whose workflows or steps the run uses
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// Let native steps that are not mocked really run, with no sandbox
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
        json::decode(text)
    } else {
        Ok(Failure::new("error", text).retryable())
    };
    step.parse::<Name>()
        .and_then(|step| Ok((step, failure?)))
        .map_err(|error| error.message)
}

impl Test {
    pub async fn run(self, flags: Flags) -> Result<()> {
        self.check_flags()?;
        let mut settings = Settings::load(flags)?;
        settings.replay_every_turn |= self.replay_every_turn;
        telemetry::log_warnings(settings.log_format)?;
        let mocks = Arc::new(ScriptedMocks::new(self.fail.clone(), self.mock.clone()));
        let test_steps = TestSteps::new(mocks.clone());
        let key = RunKey {
            namespace: Namespace::default(),
            id: self.id.clone(),
        };
        let stage = Stage::new(&settings, self.start_at, &test_steps).await?;
        let mut rehearsal = Rehearsal::new(key, stage, test_steps.clone()).await?;
        let mut steps = Vec::new();
        for file in self.with.iter().chain([&self.file]) {
            let deployed = rehearsal.skipper.deploy(file).await?;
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

        let (workflow, input) = (
            Some(self.workflow.clone()),
            self.input.clone().unwrap_or_default(),
        );
        let start = StartOptions {
            workflow,
            input,
            ..StartOptions::default()
        };
        let run = rehearsal.play(start, self.cues.clone(), self.until).await?;
        self.narrate(&rehearsal).await?;
        report(&rehearsal, &run, settings.json).await?;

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
        self.judge(&run, rehearsal.elapsed())
    }

    fn check_flags(&self) -> Result<()> {
        let has_output = self.expect_status == Status::Successful;
        ensure!(
            has_output || self.expect.is_none(),
            "a {} run has no output; leave out --expect",
            self.expect_status
        );
        match self
            .cues
            .iter()
            .find(|cue| self.until.is_some_and(|until| cue.after > until))
        {
            Some(late) => bail!("--at '{late}' comes after --until; make the test longer"),
            None => Ok(()),
        }
    }

    async fn narrate(&self, Rehearsal { engine, key, .. }: &Rehearsal) -> Result<()> {
        let mut narrator = Narrator::default();
        let told =
            engine
                .client()
                .read_history(key, Seq::FIRST, |recorded| match &recorded.event {
                    _ if self.verbose => narrator
                        .lines(&recorded)
                        .into_iter()
                        .for_each(output::progress),
                    Event::Printed { source, text } => {
                        describe::printed(source, text).for_each(output::progress)
                    }
                    _ => {}
                });
        Ok(told.await.map(drop)?)
    }

    fn judge(&self, run: &RunView, elapsed: Duration) -> Result<()> {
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
        if let Some((expected, output)) = self.expect.as_ref().zip(run.output.as_ref()) {
            let (expected_text, output_text) = (describe::value(expected), describe::value(output));
            ensure!(
                expected.same_value(output),
                "the output differs\nexpected {expected_text}\n but got {output_text}"
            );
        }
        output::progress(format!("passed: {outcome}").into());
        Ok(())
    }
}

async fn report(rehearsal: &Rehearsal, run: &RunView, as_json: bool) -> Result<()> {
    let replies = rehearsal.replies().await?;
    if !as_json {
        replies
            .iter()
            .for_each(|(handler, reply)| output::progress(describe_reply(handler, reply.as_ref())));
        return run.output.iter().try_for_each(output::json);
    }
    let Rehearsal { engine, key, .. } = rehearsal;
    let call = |(handler, reply): (Name, Option<Outcome>)| Call {
        handler,
        output: reply.clone().and_then(Result::ok),
        failure: reply.and_then(Result::err),
    };
    output::json(&Json::of(&Report {
        run,
        elapsed: rehearsal.elapsed(),
        attributes: engine.client().load(key).await?.attributes().clone(),
        steps: engine
            .client()
            .spans(key, |span| span.kind == "step")
            .await?,
        calls: replies.into_iter().map(call).collect(),
    }))
}

fn describe_reply(handler: &Name, reply: Option<&Outcome>) -> Line {
    let call = Line::from("call ").bold(handler);
    match reply {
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
        "script what it waits for with --at, give a queued step a --mock, or expect this with --expect-status {}",
        run.status
    ));
}
