//! Checks forms, which are JSON Schemas, and checks values against them.

use jsonschema::error::ValidationErrorKind;
use jsonschema::{ValidationError, Validator};

use crate::reason::{self, FieldError};
use crate::{Error, Json, Result};

fn compile(form: &Json) -> Result<Validator> {
    let validator = jsonschema::options()
        .should_validate_formats(true)
        .build(&form.decode()?);
    validator
        .map_err(|error| Error::invalid(format!("the form is not a valid JSON Schema: {error}")))
}

pub fn check_schema(form: &Json) -> Result<()> {
    compile(form)?;
    Ok(())
}

/// Checks a value against a form. The error's message has a line for each problem: a JSON Pointer
/// to the field, a colon, and what is wrong with the field.
pub fn validate(form: &Json, value: &Json) -> Result<()> {
    const MAX_PROBLEMS: usize = 20;
    let validator = compile(form)?;
    let value = value.decode()?;
    let mut problems = Vec::new();
    let mut fields = Vec::new();
    for error in validator.iter_errors(&value).take(MAX_PROBLEMS) {
        let path = error.instance_path().as_str().trim_start_matches('/');
        problems.push(format!("/{path}: {}", error.masked()));
        fields.push(field_error(&error));
    }
    if problems.is_empty() {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the value does not fit the form\n{}",
        problems.join("\n")
    ))
    .because_of_fields(reason::FORM_MISMATCH, fields))
}

/// A missing field is reported at that field, and not at the object that lacks it.
fn field_error(error: &ValidationError) -> FieldError {
    let mut pointer = error.instance_path().clone();
    if let ValidationErrorKind::Required { property } = error.kind()
        && let Some(name) = property.as_str()
    {
        pointer = pointer.join(name);
    }
    FieldError {
        pointer: pointer.as_str().into(),
        detail: error.masked().to_string(),
    }
}
