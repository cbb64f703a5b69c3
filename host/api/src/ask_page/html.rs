//! Writes the pages' HTML. Every text from outside this file goes through [`escape`].

use std::collections::BTreeMap;

use reprise_core::Json;
use reprise_core::callback::Question;
use reprise_core::reason::FieldError;

use super::answer::{Entries, TOKEN_FIELD, text_of};
use super::fields::{Choice, Control, Field, label_of};

const STYLE: &str = include_str!("style.css");
/// More choices than this become a menu.
const MAX_RADIO_BUTTONS: usize = 5;

/// Why an answer was refused.
#[derive(Default)]
pub(crate) struct Faults {
    pub summary: Option<String>,
    pub fields: Vec<FieldError>,
}

pub(crate) struct QuestionPage<'a> {
    pub question: &'a Question,
    pub root: &'a Field,
    pub entries: &'a Entries,
    pub needs_token: bool,
    pub faults: Faults,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn document(title: &str, content: &str) -> String {
    let title = escape(title);
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{STYLE}</style>
<main>
<h1 dir="auto">{title}</h1>
{content}
</main>
</html>
"#
    )
}

pub(super) fn notice(title: &str, text: &str) -> String {
    document(title, &format!("<p>{}</p>", escape(text)))
}

impl QuestionPage<'_> {
    pub(super) fn render(&self) -> String {
        let mut html = String::new();
        if let Some(message) = &self.question.message {
            html += &format!(r#"<p class="message" dir="auto">{}</p>"#, escape(message));
        }
        if let Some(data) = &self.question.data {
            html += &data_list(data);
        }
        if let Some(summary) = &self.faults.summary {
            html += &format!(r#"<p class="alert" role="alert">{}</p>"#, escape(summary));
        }
        html += r#"<form method="post" accept-charset="utf-8">"#;
        if let Control::Group(fields) = &self.root.control {
            html += &self.notes(self.root, "f").html;
            html += &self.fields(fields, "f", true);
        } else {
            html += &self.field(self.root, "f", true);
        }
        if self.needs_token {
            html += &token_field();
        }
        let has_fields = !matches!(self.root.control, Control::Nothing);
        let button = if has_fields { "Send answer" } else { "Confirm" };
        html += &format!("<button>{button}</button></form>");
        document(&label_of(&self.question.action), &html)
    }

    fn fields(&self, fields: &[Field], id: &str, is_needed: bool) -> String {
        let render = |(index, field)| self.field(field, &format!("{id}-{index}"), is_needed);
        fields.iter().enumerate().map(render).collect()
    }

    /// `is_in_needed` says whether the answer must have the object that holds this field.
    fn field(&self, field: &Field, id: &str, is_in_needed: bool) -> String {
        let is_needed = is_in_needed && field.is_required && !field.may_be_null;
        let mut label = escape(&field.label);
        if !field.is_required || field.may_be_null {
            label += r#" <span class="optional">(optional)</span>"#;
        }
        let Notes { html: notes, aria } = self.notes(field, id);
        let required = if is_needed { " required" } else { "" };
        let common = format!(r#"name="{}"{required}{aria}"#, escape(field.name()));
        let entry = self.entries.get(field);
        let text = escape(entry);
        let example = escape(field.example.as_deref().unwrap_or_default());
        let fieldset =
            |inner: String| format!("<fieldset><legend>{label}</legend>{notes}{inner}</fieldset>");
        // A parser drops the line break that follows the opening tag, and keeps any further one.
        let textarea = |class: &str| {
            format!("<textarea id=\"{id}\" {common}{class} rows=\"4\">\n{text}</textarea>")
        };
        let control = match &field.control {
            Control::Nothing => return String::new(),
            Control::Group(fields) => {
                let inner = self.fields(fields, id, is_needed);
                return fieldset(format!(r#"<div class="group">{inner}</div>"#));
            }
            Control::Choice(choices) if choices.len() <= MAX_RADIO_BUTTONS => {
                return fieldset(radio_buttons(choices, entry, &common));
            }
            Control::Choice(choices) => {
                format!(
                    r#"<select id="{id}" {common}>{}</select>"#,
                    options(choices, entry)
                )
            }
            Control::Number => format!(r#"<input id="{id}" {common} value="{text}">"#),
            Control::Line { input_type } if !entry.contains('\n') => format!(
                r#"<input id="{id}" type="{input_type}" {common} value="{text}" placeholder="{example}">"#
            ),
            Control::Line { .. } | Control::Lines => textarea(""),
            Control::Json => textarea(r#" class="json" spellcheck="false" placeholder="JSON""#),
        };
        format!(r#"<div><label for="{id}">{label}</label>{notes}{control}</div>"#)
    }

    fn notes(&self, field: &Field, id: &str) -> Notes {
        let mut html = String::new();
        let mut aria = String::new();
        if let Some(hint) = &field.hint {
            html += &format!(r#"<p class="hint">{}</p>"#, escape(hint));
        }
        for fault in &self.faults.fields {
            if self.root.at(&fault.pointer).pointer == field.pointer {
                html += &format!(r#"<p class="fault">{}</p>"#, escape(&fault.detail));
                aria = r#" aria-invalid="true""#.into();
            }
        }
        if !html.is_empty() {
            html = format!(r#"<div id="{id}-notes">{html}</div>"#);
            aria += &format!(r#" aria-describedby="{id}-notes""#);
        }
        Notes { html, aria }
    }
}

/// A field's hint and faults, and the attributes that tie them to its control.
struct Notes {
    html: String,
    aria: String,
}

fn radio_buttons(choices: &[Choice], chosen: &str, common: &str) -> String {
    let mut html = String::new();
    for choice in choices {
        let value = text_of(&choice.value);
        let checked = if value == chosen { " checked" } else { "" };
        html += &format!(
            r#"<label class="choice"><input type="radio" {common} value="{}"{checked}> {}</label>"#,
            escape(&value),
            escape(&choice.label)
        );
    }
    format!(r#"<div class="choices">{html}</div>"#)
}

fn options(choices: &[Choice], chosen: &str) -> String {
    let mut html = String::from(r#"<option value="">Choose…</option>"#);
    for choice in choices {
        let value = text_of(&choice.value);
        let selected = if value == chosen { " selected" } else { "" };
        html += &format!(
            r#"<option value="{}"{selected}>{}</option>"#,
            escape(&value),
            escape(&choice.label)
        );
    }
    html
}

fn token_field() -> String {
    format!(
        r#"<div><label for="token">Your access token</label>
<p class="hint" id="token-notes">Only certain people may answer. Your token shows who you are, and is not stored.</p>
<input id="token" type="password" name="{TOKEN_FIELD}" required autocomplete="current-password" aria-describedby="token-notes"></div>"#
    )
}

fn data_list(data: &Json) -> String {
    if data.is_null() {
        return String::new();
    }
    let Ok(parts) = data.decode::<BTreeMap<String, Json>>() else {
        return format!(r#"<p class="data">{}</p>"#, escape(&text_of(data)));
    };
    let mut html = String::new();
    for (name, value) in &parts {
        let name = escape(&label_of(name));
        let value = escape(&text_of(value));
        html += &format!(r#"<dt>{name}</dt><dd dir="auto">{value}</dd>"#);
    }
    format!(r#"<dl class="data">{html}</dl>"#)
}
