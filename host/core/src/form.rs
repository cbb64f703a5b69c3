//! Checks forms, which are JSON Schemas, and checks values against them.

use jsonschema::Validator;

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
    for error in validator.iter_errors(&value).take(MAX_PROBLEMS) {
        let path = error.instance_path().as_str().trim_start_matches('/');
        problems.push(format!("/{path}: {}", error.masked()));
    }
    if problems.is_empty() {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the value does not fit the form\n{}",
        problems.join("\n")
    )))
}
