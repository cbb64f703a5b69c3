//! `reprise replay`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context as _, Result, ensure};
use reprise_core::event::{Event, Recorded};
use reprise_core::manifest::{Manifest, standalone_step};
use reprise_core::{Digest, Failure, Json, Namespace, RunId, RunKey, json};
use reprise_engine::sandbox::Program;
use reprise_engine::{ReplayReport, replay_history};
use serde::{Deserialize, Serialize};

use crate::config::{Flags, Settings};
use crate::output::describe::{count, failure};
use crate::output::{self, Line, Spinner};
use crate::{host, input};

#[derive(clap::Args)]
pub struct Replay {
    /// The component
    file: PathBuf,
    /// Files that `reprise history ID --json` wrote, or - for stdin
    #[arg(required = true, value_name = "HISTORY")]
    histories: Vec<PathBuf>,
}

#[derive(Deserialize)]
struct History {
    namespace: Namespace,
    id: RunId,
    events: Vec<Recorded>,
}

#[derive(Serialize)]
struct Report<'a> {
    runs: &'a [RunReport],
}

#[derive(Serialize)]
struct RunReport {
    run: RunId,
    /// How many states and calls the history has.
    replayed: usize,
    differences: Vec<Failure>,
}

impl Replay {
    pub async fn run(self, flags: Flags) -> Result<()> {
        let settings = Settings::load_to_test(flags)?;
        let component = load(&settings, &self.file)
            .await
            .with_context(|| input::source(&self.file))?;
        let mut reports = Vec::new();
        for file in &self.histories {
            let history = History::read(file)?;
            reports.push(
                history
                    .replay(&*component.program, &component.manifest)
                    .await
                    .with_context(|| input::source(file))?,
            );
        }
        let report = Json::of(&Report { runs: &reports });
        output::view(&settings, &report, || {
            Ok(reports.iter().flat_map(RunReport::lines).collect())
        })?;
        let differing = reports
            .iter()
            .filter(|run| !run.differences.is_empty())
            .count();
        ensure!(
            differing == 0,
            "{} would differ on this code",
            count(differing, "run")
        );
        Ok(())
    }
}

struct Component {
    program: Arc<dyn Program>,
    manifest: Manifest,
}

async fn load(settings: &Settings, file: &Path) -> Result<Component> {
    let bytes = std::fs::read(file)?;
    let loader = host::loader_with(settings, Vec::new())?;
    let digest = Digest::of(&bytes);
    let _spinner = Spinner::compiling(file);
    let program = loader.load(&digest, bytes.into()).await?;
    let manifest = program.describe().await?;
    Ok(Component { program, manifest })
}

impl History {
    fn read(file: &Path) -> Result<Self> {
        let not_a_history = || {
            format!(
                "{} is not a history; write one with `reprise history ID --json`",
                input::source(file)
            )
        };
        let history: Self =
            json::decode_input(&input::read_text(file)?).with_context(not_a_history)?;
        let is_whole = history
            .events
            .windows(2)
            .all(|pair| pair[1].seq.events_since(pair[0].seq) == 1);
        ensure!(
            is_whole,
            "{} lacks some of its events; write it again",
            input::source(file)
        );
        Ok(history)
    }

    async fn replay(self, program: &dyn Program, manifest: &Manifest) -> Result<RunReport> {
        for recorded in &self.events {
            if let Event::Started(start) = &recorded.event
                && standalone_step(&start.workflow).is_none()
            {
                manifest.workflow(&start.workflow)?;
            }
        }
        let key = RunKey {
            namespace: self.namespace,
            id: self.id,
        };
        let ReplayReport {
            replayed,
            differences,
        } = replay_history(program, &key, &self.events).await?;
        Ok(RunReport {
            run: key.id,
            replayed,
            differences,
        })
    }
}

impl RunReport {
    fn lines(&self) -> Vec<Line> {
        let run = Line::new().bold(&self.run);
        let journals = count(self.replayed, "journal");
        let heading = match self.differences.len() {
            0 => run.plain(format_args!("  {journals} replayed the same")),
            differing => run
                .plain("  ")
                .red(format_args!("{differing} of {journals} differed")),
        };
        let details = self
            .differences
            .iter()
            .flat_map(failure)
            .map(|line| Line::indent(1).append(line));
        [heading].into_iter().chain(details).collect()
    }
}
