//! Converts between the text in a form's fields and a JSON value. Numbers keep every digit.

use std::collections::BTreeMap;

use reprise_core::reason::{FORM_MISMATCH, FieldError};
use reprise_core::{Error, Json, Result};

use super::fields::{Control, Field};
use crate::inbound::is_utf8_form;

/// The field in which an assignee gives their token.
pub(super) const TOKEN_FIELD: &str = "reprise-token";

/// The text of each field, by its name.
#[derive(Default)]
pub(crate) struct Entries(BTreeMap<String, String>);

/// Returns the text that stands for a value in a box or a choice.
pub(super) fn text_of(value: &Json) -> String {
    value.decode().unwrap_or_else(|_| value.to_string())
}

impl Entries {
    /// Fills a new form from the ask's data, and then from the schema's defaults.
    pub fn initial(root: &Field, data: Option<&Json>) -> Self {
        let mut entries = Self::default();
        entries.fill(root, data);
        entries
    }

    fn fill(&mut self, field: &Field, data: Option<&Json>) {
        let value = data.or(field.default.as_ref());
        if let Control::Group(fields) = &field.control {
            let parts = value.and_then(|value| value.decode().ok());
            let parts: BTreeMap<String, Json> = parts.unwrap_or_default();
            for inner in fields {
                self.fill(inner, parts.get(&inner.key));
            }
            return;
        }
        let Some(value) = value.filter(|value| !value.is_null()) else {
            return;
        };
        let text = match field.control {
            Control::Json => value.to_string(),
            // The data may be something to show that has nothing to do with this field.
            _ if value.depth() > 0 => return,
            _ => text_of(value),
        };
        self.0.insert(field.name().into(), text);
    }

    pub fn submitted(body: &[u8]) -> Result<Self> {
        if !is_utf8_form(body) {
            return Err(Error::invalid(
                "the form is not in UTF-8; send it in that encoding",
            ));
        }
        let mut pairs: BTreeMap<String, String> = serde_urlencoded::from_bytes(body)
            .map_err(|error| Error::invalid(format!("the form cannot be read: {error}")))?;
        // A browser sends each line break as CRLF.
        for text in pairs.values_mut() {
            *text = text.replace("\r\n", "\n");
        }
        Ok(Self(pairs))
    }

    /// Removes the token, so that it is neither part of the answer nor shown again.
    pub fn take_token(&mut self) -> Option<String> {
        let token = self.0.remove(TOKEN_FIELD)?;
        Some(token.trim().to_owned()).filter(|token| !token.is_empty())
    }

    pub(super) fn get(&self, field: &Field) -> &str {
        self.0.get(field.name()).map_or("", String::as_str)
    }

    pub fn to_answer(&self, root: &Field) -> Result<Json> {
        if let Some(name) = self.0.keys().find(|name| !has_field(root, name)) {
            return Err(Error::invalid(format!(
                "the form has no field {}; load the page again, or send valid JSON",
                Json::of(name).excerpt()
            )));
        }
        let mut faults = Vec::new();
        let answer = self.value_of(root, &mut faults);
        if !faults.is_empty() {
            let error = Error::invalid("the value does not fit the form");
            return Err(error.because_of_fields(FORM_MISMATCH, faults));
        }
        Ok(answer.or_else(|| blank_value(root)).unwrap_or_default())
    }

    /// Returns `None` for a field that is blank, or has a fault.
    fn value_of(&self, field: &Field, faults: &mut Vec<FieldError>) -> Option<Json> {
        if let Control::Group(fields) = &field.control {
            return self.object_of(fields, field.is_required && !field.may_be_null, faults);
        }
        let text = self.get(field);
        if text.trim().is_empty() {
            return None;
        }
        let parsed = parse(&field.control, text).map_err(|detail| {
            let pointer = field.pointer.clone();
            faults.push(FieldError { pointer, detail });
        });
        parsed.ok()
    }

    fn object_of(
        &self,
        fields: &[Field],
        is_needed: bool,
        faults: &mut Vec<FieldError>,
    ) -> Option<Json> {
        let mut is_blank = true;
        let mut members = Vec::new();
        for field in fields {
            let value = self.value_of(field, faults);
            is_blank &= value.is_none();
            if let Some(value) = value.or_else(|| blank_value(field)) {
                members.push(format!("{}:{value}", Json::of(&field.key)));
            }
        }
        if is_blank && !is_needed {
            return None;
        }
        Json::parse(&format!("{{{}}}", members.join(","))).ok()
    }
}

/// A blank field is left out, unless it is required and may be null.
fn blank_value(field: &Field) -> Option<Json> {
    (field.is_required && field.may_be_null).then(Json::null)
}

fn has_field(field: &Field, name: &str) -> bool {
    match &field.control {
        Control::Nothing => false,
        Control::Group(fields) => fields.iter().any(|inner| has_field(inner, name)),
        _ => field.name() == name,
    }
}

/// The error says what is wrong with the text.
fn parse(control: &Control, text: &str) -> Result<Json, String> {
    match control {
        Control::Choice(choices) => {
            let chosen = choices.iter().find(|it| text_of(&it.value) == text);
            let chosen = chosen.ok_or("choose one of these")?;
            Ok(chosen.value.clone())
        }
        Control::Number => {
            let is_number = |it: &Json| it.as_str().parse::<f64>().is_ok();
            let number = Json::parse(text).ok().filter(is_number);
            number.ok_or_else(|| "write a number, such as 1200 or 0.5".into())
        }
        Control::Json => Json::parse_input(text).map_err(|error| error.message),
        Control::Line { .. } | Control::Lines | Control::Nothing | Control::Group(_) => {
            Ok(Json::of(&text))
        }
    }
}
