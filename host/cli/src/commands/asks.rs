//! `reprise asks` and `reprise answer`.

use anyhow::Result;
use reprise_core::view::AskView;
use reprise_core::{Json, Name, RunId};

use super::run_status::change_run;
use crate::client::{Client, PagedDocument, Pages, Request};
use crate::input::JsonArgument;
use crate::output::describe::{relative, shell_word, value};
use crate::output::{self, Line};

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
    let pages = Pages::new("asks");
    let request = || Request::get(&["asks"]);
    if client.settings.json {
        return PagedDocument::new("asks")
            .print_pages(client, pages, request)
            .await;
    }
    let asks: Vec<AskView> = pages.all(client, request).await?;
    if asks.is_empty() {
        output::progress(Line::new().dim("no run waits for an answer"));
    }
    let mut all_lines = Vec::new();
    for ask in &asks {
        let details = format!("  {}, asked {}", ask.workflow, relative(ask.since));
        all_lines.push(Line::new().bold(&ask.run).dim(details));
        for line in lines(ask) {
            all_lines.push(Line::indent(1).append(line));
        }
    }
    output::lines(all_lines)
}

/// Formats an ask's question, and everything that is needed to answer it.
pub fn lines(ask: &AskView) -> Vec<Line> {
    let field = |label: &str, text: String| Line::new().dim(label).dim(": ").plain(text);
    let question = ask.message.as_deref().unwrap_or(&ask.action);
    let mut lines: Vec<_> = question.lines().map(Line::from).collect();
    if let Some(data) = &ask.data {
        lines.push(field("data", value(data)));
    }
    if let Some(form) = &ask.form {
        lines.push(field("form", describe_form(form)));
    }
    if !ask.assignees.is_empty() {
        lines.push(field("for", ask.assignees.join(", ")));
    }
    if let Some(deadline) = ask.deadline {
        lines.push(field("due", relative(deadline)));
    }
    let command = format!(
        "reprise answer {} {} JSON",
        shell_word(&ask.run),
        shell_word(&ask.name)
    );
    lines.push(field("answer with", command));
    lines
}

/// Formats an object's schema like `{"approved": boolean}`, and any other schema as plain JSON.
fn describe_form(form: &Json) -> String {
    let schema: serde_json::Value = form.decode().unwrap_or_default();
    let Some(properties) = schema["properties"].as_object() else {
        return value(form);
    };
    let mut fields = Vec::new();
    for (name, property) in properties {
        let type_name = property["type"].as_str().unwrap_or("…");
        fields.push(format!("{}: {type_name}", Json::of(name)));
    }
    format!("{{{}}}", fields.join(", "))
}
