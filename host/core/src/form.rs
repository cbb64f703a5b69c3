//! Forms, which are JSON Schemas.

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
    compile(form).map(drop)
}

/// The error has a line for each fault: a JSON Pointer to the field, a colon, and what is wrong with it.
pub fn validate(form: &Json, value: &Json) -> Result<()> {
    let (validator, value) = (compile(form)?, value.decode()?);
    let faults: Vec<String> = (validator.iter_errors(&value).take(20))
        .map(|fault| {
            format!(
                "/{}: {}",
                fault.instance_path().as_str().trim_start_matches('/'),
                fault.masked()
            )
        })
        .collect();
    if faults.is_empty() {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "the value does not fit the form\n{}",
        faults.join("\n")
    )))
}
