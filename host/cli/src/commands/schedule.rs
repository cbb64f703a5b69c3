//! `reprise schedule`.

use anyhow::Result;
use reprise_core::catalog::{Missed, Overlap, ScheduleSettings};
use reprise_core::options::TrueByDefault;
use reprise_core::timetable::dialects;
use reprise_core::{Duration, Json, Name, Time};
use reprise_engine::{ScheduleView, Tick, TickOutcome};
use reqwest::StatusCode;

use super::run_status::change_run;
use crate::client::{Client, PagedDocument, Pages, Problem, Request};
use crate::input::{Bound, JsonArgument, assignment, choice};
use crate::output::describe::{relative, time, value};
use crate::output::{self, Line, Table};

#[derive(clap::Subcommand)]
pub enum Schedule {
    /// List schedules
    List,
    /// Show a schedule, with its last and next ticks
    Show {
        name: Name,
        /// How many of the next ticks to show
        #[arg(long, value_name = "N")]
        upcoming: Option<usize>,
    },
    /// Create a schedule, or change the settings that you give
    Set(Box<Set>),
    /// Pause a schedule, so that it starts no runs until it is resumed
    Pause { name: Name },
    /// Resume a schedule from its next tick
    Resume { name: Name },
    /// Start a schedule's run now, in addition to its ticks
    Trigger { name: Name },
    /// Delete a schedule, and keep its runs
    Delete { name: Name },
}

#[derive(clap::Args)]
pub struct Set {
    name: Name,
    /// The deployed workflow to start. A new schedule needs this, and either --cron or --every
    workflow: Option<Name>,
    /// Minute, hour, day, month and weekday, such as "30 2 * * *". It may begin with CRON_TZ=ZONE,
    /// or be "@every 15m"
    #[arg(long, value_name = "EXPRESSION")]
    cron: Option<String>,
    /// The IANA time zone of --cron, such as Europe/Berlin. A new schedule uses UTC
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
    /// An interval to use instead of --cron, such as 15m
    #[arg(long, value_name = "DURATION", conflicts_with_all = ["cron", "timezone"])]
    every: Option<Duration>,
    /// Each run's input
    #[arg(long, value_name = "JSON|@FILE|-")]
    #[arg(value_parser = JsonArgument, allow_hyphen_values = true)]
    input: Option<Json>,
    /// A JSON object to keep with each run
    #[arg(long, value_name = "JSON", value_parser = JsonArgument)]
    metadata: Option<Json>,
    /// An initial attribute for each run; repeat it for more
    #[arg(long, value_name = "KEY=JSON", value_parser = assignment)]
    attribute: Vec<(Name, Json)>,
    /// Fail a run that takes longer than this
    #[arg(long, value_name = "DURATION|none")]
    timeout: Option<Bound<Duration>>,
    /// How many times a failed run starts again
    #[arg(long, value_name = "N")]
    retries: Option<u32>,
    /// Whether --retries also applies after a final failure. A new schedule uses true
    #[arg(long, value_name = "true|false")]
    retry_final: Option<bool>,
    /// What to do if the previous run is still open: skip, allow, queue or cancel. A new schedule
    /// uses skip
    #[arg(long, value_name = "RULE", value_parser = choice::<Overlap>)]
    overlap: Option<Overlap>,
    /// Which missed ticks start a run: skip, latest or all. A new schedule uses latest
    #[arg(long, value_name = "RULE", value_parser = choice::<Missed>)]
    missed: Option<Missed>,
    /// Pause the schedule until `reprise schedule resume`
    #[arg(long)]
    paused: bool,
    /// Change nothing, and show when the schedule would tick
    #[arg(long)]
    dry_run: bool,
}

impl Schedule {
    pub async fn run(self, client: &Client) -> Result<()> {
        let only_shows =
            matches!(&self, Self::Show { .. }) || matches!(&self, Self::Set(set) if set.dry_run);
        let print = if only_shows {
            output::view
        } else {
            output::result
        };
        let request = match self {
            Self::List => return list(client).await,
            Self::Show { name, upcoming } => {
                Request::get(&["schedules", &name]).query_if("upcoming", upcoming)
            }
            Self::Set(set) => set.request(client).await?,
            Self::Pause { name } => Request::post(&["schedules", &name, "pause"]),
            Self::Resume { name } => Request::post(&["schedules", &name, "resume"]),
            Self::Trigger { name } => {
                return change_run(
                    client,
                    Request::post(&["schedules", &name, "trigger"]),
                    "started",
                )
                .await;
            }
            Self::Delete { name } => return delete(client, &name).await,
        };
        let schedule = client.json(request).await?;
        print(&client.settings, &schedule, || {
            Ok(describe(schedule.decode()?))
        })?;
        for warning in schedule.decode::<ScheduleView>()?.warnings {
            output::warning(warning);
        }
        client
            .note_if_temporary("schedules tick only under `reprise serve`")
            .await;
        Ok(())
    }
}

impl Set {
    async fn request(self, client: &Client) -> Result<Request> {
        let path = ["schedules", &self.name];
        let mut old = match client.decode::<ScheduleView>(Request::get(&path)).await {
            Err(error) if Problem::is(&error, &[StatusCode::NOT_FOUND]) => match self.workflow {
                Some(_) => ScheduleSettings::default(),
                None => return Err(error.context("a new schedule needs a WORKFLOW")),
            },
            old => old?.settings,
        };
        // A schedule has either a cron expression or an interval, so setting one clears the other.
        if self.cron.is_some() {
            old.every = None;
        }
        if self.cron.as_deref().is_some_and(dialects::decides_zone) {
            old.timezone = None;
        }
        if self.every.is_some() {
            old.cron = None;
            old.timezone = None;
        }
        let settings = ScheduleSettings {
            every: self.every.or(old.every),
            cron: self.cron.or(old.cron),
            timezone: self.timezone.or(old.timezone),
            workflow: self.workflow.or(old.workflow),
            input: self.input.unwrap_or(old.input),
            metadata: self.metadata.or(old.metadata),
            attributes: old.attributes.into_iter().chain(self.attribute).collect(),
            timeout: self.timeout.map_or(old.timeout, |bound| bound.0),
            retries: self.retries.unwrap_or(old.retries),
            retry_final: self.retry_final.map_or(old.retry_final, TrueByDefault),
            overlap: self.overlap.unwrap_or(old.overlap),
            missed: self.missed.unwrap_or(old.missed),
            paused: self.paused || old.paused,
        };
        Ok(Request::put(&path)
            .flag("dry_run", self.dry_run)
            .body(&settings))
    }
}

async fn delete(client: &Client, name: &Name) -> Result<()> {
    // Deleting a missing schedule succeeds, because the API treats that as a retry. Here the name
    // is probably mistyped, so get the schedule first.
    let schedule = client.json(Request::get(&["schedules", name])).await?;
    client.send(&Request::delete(&["schedules", name])).await?;
    output::result(&client.settings, &schedule, || {
        Ok(vec![Line::from("deleted ").bold(name)])
    })
}

async fn list(client: &Client) -> Result<()> {
    let pages = Pages::new("schedules");
    let request = || Request::get(&["schedules"]);
    if client.settings.json {
        return PagedDocument::new("schedules")
            .print_pages(client, pages, request)
            .await;
    }
    let mut table = Table::with_headings(&["SCHEDULE", "WORKFLOW", "WHEN", "NEXT", "LAST"]);
    for ScheduleView {
        name,
        settings,
        upcoming,
        recent,
        ..
    } in pages.all(client, request).await?
    {
        let next = if settings.paused {
            Some("paused".into())
        } else {
            upcoming.first().copied().map(relative)
        };
        table.row([
            Line::new().bold(name),
            settings.workflow.as_deref().unwrap_or_default().into(),
            when(&settings).into(),
            next.unwrap_or_default().into(),
            recent.first().map(outcome).unwrap_or_default(),
        ]);
    }
    output::lines(table.into_lines())
}

fn describe(schedule: ScheduleView) -> Vec<Line> {
    let ScheduleView {
        name,
        settings,
        upcoming,
        recent,
        ..
    } = schedule;
    let word = |rule: Json| rule.decode::<String>().unwrap_or_default();
    let line = |&tick: &Time| Line::from(time(tick)).dim(format_args!("  {}", relative(tick)));
    let mut table = Table::default();
    table.field(
        "schedule",
        Line::new()
            .bold(name)
            .plain(if settings.paused { "  paused" } else { "" }),
    );
    table.field("when", when(&settings));
    table.field_if("workflow", settings.workflow.as_ref());
    table.field("input", value(&settings.input));
    table.field("overlap", word(Json::of(&settings.overlap)));
    table.field("missed", word(Json::of(&settings.missed)));
    table.block(
        "recent",
        recent.iter().rev().map(|tick| {
            Line::from(time(tick.time))
                .plain("  ")
                .append(outcome(tick))
        }),
    );
    table.block("upcoming", upcoming.iter().map(line));
    table.into_lines()
}

fn when(settings: &ScheduleSettings) -> String {
    match &settings.cron {
        Some(cron) => format!(
            "{cron} in {}",
            settings.timezone.as_deref().unwrap_or("UTC")
        ),
        None => format!("every {}", settings.every.unwrap_or_default()),
    }
}

fn outcome(tick: &Tick) -> Line {
    let run = tick.run.as_deref().unwrap_or_default();
    match tick.outcome {
        TickOutcome::Starting => "starting".into(),
        TickOutcome::Started => format!("started {run}").into(),
        TickOutcome::Skipped => Line::new().dim(format_args!("skipped, because {run} was open")),
        TickOutcome::Refused => Line::new()
            .red("refused: ")
            .plain(tick.error.as_deref().unwrap_or_default()),
    }
}
