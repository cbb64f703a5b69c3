//! Workflows written in YAML: a built-in program behind the same interface as a component.

mod compile;
mod definition;
mod document;
mod equality;
mod interpreter;
mod template;

use std::sync::Arc;

use async_trait::async_trait;
use reprise_core::guest::{Ending, Invocation};
use reprise_core::manifest::Manifest;
use reprise_core::text::pasted;
use reprise_core::{Error, Failure, Json, Limits, Outcome, Result, kind, text};

use self::definition::Definition;
use crate::{Attempt, Guest, Profile, Program, StepDependency};

const MAX_FILE_BYTES: usize = 1 << 20;

/// Returns whether the file seems to be meant as a YAML workflow. If so, its errors are reported as
/// errors in YAML.
pub(crate) fn looks_like_workflow(file: &[u8]) -> bool {
    // Removing the zero bytes makes the keys of a UTF-16 file look like ASCII.
    let start: Vec<u8> = file
        .iter()
        .copied()
        .take(2 * MAX_FILE_BYTES)
        .filter(|&byte| byte != 0)
        .collect();
    let contains = |key: &str| {
        start
            .windows(key.len())
            .any(|window| window == key.as_bytes())
    };
    if file.starts_with(b"\0asm") {
        return false;
    }
    ["tasks:", "\"tasks\"", "step:", "\nname:"]
        .into_iter()
        .any(contains)
        || start.starts_with(b"name:")
        || (file.len() <= MAX_FILE_BYTES && text::decode(file).is_ok_and(|text| is_empty(&text)))
}

/// Returns whether the text has only white space, comments and document markers.
fn is_empty(source: &str) -> bool {
    source
        .lines()
        .map(str::trim)
        .all(|line| matches!(line, "" | "---" | "...") || line.starts_with('#'))
}

pub(crate) fn load(file: &[u8], limits: Limits) -> Result<Arc<dyn Program>> {
    if file.len() > MAX_FILE_BYTES {
        return Err(Error::invalid(
            "a YAML workflow has at most 1 MiB; pass large values as input",
        ));
    }
    let source = text::decode(file)?;
    if is_empty(&source) {
        return Err(Error::invalid(
            "the file is empty, or has only comments; a YAML workflow needs `name` and `tasks`, \
             and a component comes from `reprise build`",
        ));
    }
    let definition =
        compile::compile(&source, &limits).map_err(|error| explain(error, &source, &limits))?;
    Ok(Arc::new(YamlProgram {
        definition: Arc::new(definition),
        limits,
    }))
}

/// Puts the cause first, if it is one that the parser's message hides.
fn explain(error: Error, source: &str, limits: &Limits) -> Error {
    let error_of = |text: &str| Some(compile::compile(text, limits).err()?.message);
    match pasted::explain(source, error_of) {
        Some(cause) => Error::invalid(format!("{cause} ({error})")),
        None => error,
    }
}

struct YamlProgram {
    definition: Arc<Definition>,
    limits: Limits,
}

#[async_trait]
impl Program for YamlProgram {
    async fn describe(&self) -> Result<Manifest> {
        self.definition.manifest.check(&self.limits)?;
        Ok(self.definition.manifest.clone())
    }

    fn step_dependencies(&self) -> Vec<StepDependency> {
        self.definition.step_dependencies()
    }

    fn new_feature(&self) -> Option<String> {
        self.definition.new_feature()
    }

    async fn check_input(
        &self,
        _workflow: &str,
        _entry: &str,
        _input: &Json,
    ) -> Result<(), String> {
        Ok(())
    }

    fn begin(&self, invocation: Invocation, _profile: Option<Profile>) -> Guest {
        let definition = self.definition.clone();
        let limits = self.limits;
        Guest::new(|yielder| async move {
            match interpreter::run(&definition, yielder, invocation.input, limits).await {
                Ok(output) => Ending::Complete(output.to_string()),
                Err(failure) => Ending::Failed(failure),
            }
        })
    }

    async fn run_step(&self, attempt: Arc<Attempt>) -> Outcome {
        let message = format!(
            "a YAML workflow has no step `{}`; give the task a `component`",
            attempt.info.step
        );
        Err(Failure::new(kind::INVALID, message))
    }
}
