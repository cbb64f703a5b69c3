//! `reprise profile`.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use futures::future::join_all;
use reprise_core::{Duration, Json, Name, RunId};
use serde_json::json;

use crate::client::{Client, Request};
use crate::output::{self, Line, Spinner};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("subject").required(true).args(["id", "step"]))]
pub struct Profile {
    /// The run to replay
    id: Option<RunId>,
    /// The state or update to profile [default: the latest]
    #[arg(long, value_name = "NAME", conflicts_with = "step")]
    state: Option<Name>,
    /// Profile this step's next attempts instead, in any run
    #[arg(long, value_name = "NAME")]
    step: Option<Name>,
    /// How many attempts to profile. Each gets a numbered file
    #[arg(long, value_name = "N", conflicts_with = "id")]
    #[arg(default_value = "1", value_parser = 1..=16)]
    attempts: i64,
    /// How long to wait for those attempts, up to 5m
    #[arg(
        long,
        value_name = "DURATION",
        conflicts_with = "id",
        default_value = "1m"
    )]
    timeout: Duration,
    /// Where to write the profile
    #[arg(short, long, value_name = "FILE", default_value = "profile.json")]
    output: PathBuf,
}

impl Profile {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = match &self.step {
            Some(step) => Request::post(&["steps", step, "profile"]).wait(self.timeout.into()),
            None => {
                let id = self.id.as_deref().unwrap_or_default();
                Request::post(&["runs", id, "profile"]).query_if("state", self.state.as_ref())
            }
        };
        let spinner = Spinner::new(if self.step.is_some() {
            "waiting for the step"
        } else {
            "replaying"
        });
        let replies = join_all((0..self.attempts).map(|_| client.send(&request))).await;
        drop(spinner);

        let mut files = Vec::new();
        let mut result = Ok(());
        for reply in replies {
            match reply {
                Ok(profile) => {
                    let file = self.file(files.len() + 1);
                    std::fs::write(&file, profile.body)
                        .with_context(|| format!("cannot write {}", file.display()))?;
                    files.push(file.display().to_string());
                }
                Err(error) => result = Err(error),
            }
        }
        if !files.is_empty() {
            let summary = Line::from("wrote ")
                .bold(files.join(", "))
                .dim("  for https://profiler.firefox.com");
            output::result(
                &client.settings,
                &Json::of(&json!({"files": files})),
                || Ok(vec![summary]),
            )?;
        }
        result
    }

    fn file(&self, number: usize) -> PathBuf {
        if self.attempts == 1 {
            self.output.clone()
        } else {
            self.output.with_extension(format!("{number}.json"))
        }
    }
}
