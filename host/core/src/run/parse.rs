//! Checks a guest's request for an operation.

use serde::de::DeserializeOwned;

use super::{Run, Turn, TurnContext};
use crate::guest::Request;
use crate::operation::{Ask, Operation, Step};
use crate::options::{
    AskOptions, CallOptions, SendOptions, StartOptions, StepOptions, TimerOptions, deadline,
};
use crate::{Error, Json, Name, Result, RunId, form, json};

fn options<T: DeserializeOwned + Default>(text: &str) -> Result<T> {
    if text == "{}" {
        Ok(T::default())
    } else {
        json::decode(text)
    }
}

impl Turn {
    pub(super) fn parse(
        &self,
        run: &Run,
        context: TurnContext<'_>,
        request: &Request,
    ) -> Result<Operation> {
        let limits = context.limits;
        let other = |id: Option<&str>| {
            id.filter(|id| *id != run.key.id.as_str())
                .map(str::parse::<RunId>)
                .transpose()
        };
        let not_itself =
            |id: &str| other(Some(id))?.ok_or_else(|| Error::invalid("that is this run's own id"));
        Ok(match request {
            Request::Step {
                name,
                input,
                options: text,
            } => Operation::Step(step(
                context,
                name.parse()?,
                limits.parse_value(input)?,
                options(text)?,
            )?),
            Request::Timer { options: text } => {
                let options: TimerOptions = options(text)?;
                let deadline = deadline(
                    ("after", options.after),
                    ("at", options.at),
                    limits,
                    self.time,
                )?;
                Operation::Timer {
                    deadline: deadline.ok_or_else(|| Error::invalid("give `after` or `at`"))?,
                    options,
                }
            }
            Request::Receive { channel } => Operation::Receive {
                channel: channel.parse()?,
            },
            Request::Send {
                run,
                channel,
                message,
                options: text,
            } => {
                let options: SendOptions = options(text)?;
                options
                    .create
                    .iter()
                    .try_for_each(|create| create.check(limits, self.time))?;
                let message = limits.parse_value(message)?;
                Operation::Send {
                    run: other(run.as_deref())?,
                    channel: channel.parse()?,
                    message,
                    options,
                }
            }
            Request::Child {
                workflow,
                input,
                options: text,
            } => {
                let (workflow, input): (Name, _) = (workflow.parse()?, limits.parse_value(input)?);
                let mut options = StartOptions {
                    workflow: Some(workflow.clone()),
                    input,
                    ..options(text)?
                };
                options.check(limits, self.time)?;
                let source = format!(
                    "{}/{}/{}",
                    run.incarnation, self.thread, self.next_operation
                );
                let id = options
                    .id
                    .take()
                    .unwrap_or_else(|| RunId::derived(&workflow, &source));
                Operation::Child {
                    run: not_itself(&id)?,
                    options: Box::new(options),
                }
            }
            Request::AwaitRun { run } => Operation::AwaitRun {
                run: not_itself(run)?,
            },
            Request::CancelRun { run, options: text } => Operation::CancelRun {
                run: not_itself(run)?,
                options: options(text)?,
            },
            Request::Call {
                run,
                handler,
                input,
                options: text,
            } => {
                let (run, options): (_, CallOptions) = (other(run.as_deref())?, options(text)?);
                limits.check_metadata(&options.metadata)?;
                options
                    .create
                    .iter()
                    .try_for_each(|create| create.check(limits, self.time))?;
                if run.is_none() {
                    context.workflow.handler(handler)?;
                }
                Operation::Call {
                    run,
                    handler: handler.parse()?,
                    input: limits.parse_value(input)?,
                    options,
                }
            }
            Request::Ask {
                action,
                options: text,
            } => {
                limits.parse_value(text)?;
                let (action, options): (Name, AskOptions) = (action.parse()?, options(text)?);
                options.form.iter().try_for_each(form::check_schema)?;
                let deadline = deadline(
                    ("timeout", options.timeout),
                    ("deadline", options.deadline),
                    limits,
                    self.time,
                )?;
                Operation::Ask(Ask {
                    name: action.clone(),
                    action,
                    deadline,
                    options,
                })
            }
            Request::Lock { name } => Operation::Lock {
                name: name.parse()?,
            },
            _ => return Err(Error::invalid("that starts no operation")),
        })
    }
}

fn step(context: TurnContext<'_>, step: Name, input: Json, options: StepOptions) -> Result<Step> {
    if options.native {
        return Err(Error::invalid(
            "`native` is not an option of a call; put it where the step is declared",
        ));
    }
    let manifest = match &options.component {
        Some(component) => &context.namespace_catalog.component(component)?.manifest,
        None => context.manifest,
    };
    let mut options = match manifest.step(&step) {
        Ok(declared) => options.or(&declared.options),
        Err(_) if options.queue.is_some() => options,
        Err(unknown) => return Err(unknown),
    };
    options.check(context.limits)?;
    Ok(Step {
        name: options.name.take().unwrap_or_else(|| step.clone()),
        step,
        input,
        options,
    })
}
