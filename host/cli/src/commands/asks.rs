//! `reprise asks` and `reprise answer`.

use anyhow::Result;
use reprise_core::view::AskView;
use reprise_core::{Json, Name, RunId};

use super::change_run;
use crate::client::{Client, Pages, Request};
use crate::input::JsonArgument;
use crate::output::describe::{relative, shell_word, value};
use crate::output::{self, Document, Line};

#[derive(clap::Args)]
pub struct Answer {
    /// The run
    id: RunId,
    /// The ask, as `reprise asks` names it
    name: Name,
    /// The answer, as JSON, @FILE or - [default: null]
    #[arg(value_name = "JSON", value_parser = JsonArgument, allow_hyphen_values = true)]
    answer: Option<Json>,
}

impl Answer {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::post(&["runs", &self.id, "asks", &self.name])
            .body(&self.answer.unwrap_or_default());
        change_run(client, request, "answered").await
    }
}

pub async fn list(client: &Client) -> Result<()> {
    let (pages, request) = (Pages::new("asks"), || Request::get(&["asks"]));
    if client.settings.json {
        return Document::new("asks")
            .print_pages(client, pages, request)
            .await;
    }
    let asks: Vec<AskView> = pages.all(client, request).await?;
    if asks.is_empty() {
        output::progress(Line::new().dim("no run waits for an answer"));
    }
    output::lines(asks.iter().flat_map(|ask| {
        let heading = Line::new().bold(&ask.run).dim(format_args!(
            "  {}, asked {}",
            ask.workflow,
            relative(ask.since)
        ));
        [heading].into_iter().chain(
            lines(ask)
                .into_iter()
                .map(|line| Line::indent(1).append(line)),
        )
    }))
}

/// The question, and all that is needed to answer it.
pub fn lines(ask: &AskView) -> Vec<Line> {
    let facts = [
        ("data", ask.data.as_ref().map(value)),
        ("form", ask.form.as_ref().map(fields)),
        (
            "for",
            (!ask.assignees.is_empty()).then(|| ask.assignees.join(", ")),
        ),
        ("due", ask.deadline.map(relative)),
        (
            "answer with",
            Some(format!(
                "reprise answer {} {} JSON",
                shell_word(&ask.run),
                shell_word(&ask.name)
            )),
        ),
    ];
    let facts = facts
        .into_iter()
        .filter_map(|(label, fact)| Some(Line::new().dim(label).dim(": ").plain(fact?)));
    ask.message
        .as_deref()
        .unwrap_or(&ask.action)
        .lines()
        .map(Line::from)
        .chain(facts)
        .collect()
}

/// An object's schema as `{"approved": boolean}`, and any other as it is.
fn fields(form: &Json) -> String {
    let schema: serde_json::Value = form.decode().unwrap_or_default();
    let Some(properties) = schema["properties"].as_object() else {
        return value(form);
    };
    let field = |(name, schema): (&String, &serde_json::Value)| {
        format!(
            "{}: {}",
            Json::of(name),
            schema["type"].as_str().unwrap_or("…")
        )
    };
    format!(
        "{{{}}}",
        properties.iter().map(field).collect::<Vec<_>>().join(", ")
    )
}
