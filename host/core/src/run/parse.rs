//! Checks a guest's request to start an operation, and builds the operation.

use serde::de::DeserializeOwned;

use super::{Run, Turn, TurnContext};
use crate::guest::Request;
use crate::operation::{Ask, Operation, Step};
use crate::options::{
    AskOptions, CallOptions, CancelOptions, OnParentCancel, SendOptions, StartOptions, StepOptions,
    TimerOptions,
};
use crate::{Error, Json, Limits, Name, Result, RunId, form, json};

impl Turn {
    pub(super) fn parse_operation(
        &self,
        run: &Run,
        context: TurnContext<'_>,
        request: &Request,
    ) -> Result<Operation> {
        let limits = context.limits;
        Ok(match request {
            Request::Step {
                name,
                input,
                options,
            } => {
                let function = name.parse()?;
                let input = limits.parse_value(input)?;
                let step = build_step(context, function, input, parse_options(options)?)?;
                if let Some(feature) = step.options.new_feature() {
                    run.require_new_readers(feature)?;
                }
                Operation::Step(step)
            }
            Request::Timer { options } => {
                let options: TimerOptions = parse_options(options)?;
                let Some(deadline) = options.deadline(limits, self.time)? else {
                    return Err(Error::invalid("give `after` or `at`"));
                };
                Operation::Timer { deadline, options }
            }
            Request::Receive { channel } => Operation::Receive {
                channel: channel.parse()?,
            },
            Request::Send {
                run: receiver,
                channel,
                message,
                options,
            } => {
                let options: SendOptions = parse_options(options)?;
                if let Some(create) = &options.create {
                    self.check_start(run, limits, create)?;
                }
                let message = limits.parse_value(message)?;
                Operation::Send {
                    run: parse_receiver(run, receiver.as_deref())?,
                    channel: channel.parse()?,
                    message,
                    options,
                }
            }
            Request::Child {
                workflow,
                input,
                options,
            } => self.parse_child(run, limits, workflow, input, options)?,
            Request::AwaitRun { run: other } => Operation::AwaitRun {
                run: parse_other_run(run, other)?,
            },
            Request::CancelRun {
                run: other,
                options,
            } => {
                let options: CancelOptions = parse_options(options)?;
                if options.again {
                    run.require_new_readers("a second cancel")?;
                }
                Operation::CancelRun {
                    run: parse_other_run(run, other)?,
                    options,
                }
            }
            Request::Call {
                run: receiver,
                handler,
                input,
                options,
            } => {
                let receiver = parse_receiver(run, receiver.as_deref())?;
                let options: CallOptions = parse_options(options)?;
                limits.check_metadata(&options.metadata)?;
                if let Some(create) = &options.create {
                    self.check_start(run, limits, create)?;
                }
                if receiver.is_none() {
                    context.workflow.handler(handler)?;
                }
                Operation::Call {
                    run: receiver,
                    handler: handler.parse()?,
                    input: limits.parse_value(input)?,
                    options,
                }
            }
            Request::Ask { action, options } => {
                Operation::Ask(self.parse_ask(limits, action, options)?)
            }
            Request::Lock { name } => Operation::Lock {
                name: name.parse()?,
            },
            Request::Cancel(_)
            | Request::Get { .. }
            | Request::Set { .. }
            | Request::ChannelLength { .. }
            | Request::Spawn { .. }
            | Request::Emit { .. }
            | Request::CallbackUrl { .. }
            | Request::Next
            | Request::Sleep(_)
            | Request::Located(_)
            | Request::End(_) => return Err(Error::invalid("that starts no operation")),
        })
    }

    fn check_start(&self, run: &Run, limits: &Limits, options: &StartOptions) -> Result<()> {
        if let Some(feature) = options.new_feature() {
            run.require_new_readers(feature)?;
        }
        options.check(limits, self.time)
    }

    fn parse_child(
        &self,
        run: &Run,
        limits: &Limits,
        workflow: &str,
        input: &str,
        options: &str,
    ) -> Result<Operation> {
        let workflow: Name = workflow.parse()?;
        let mut options = StartOptions {
            workflow: Some(workflow.clone()),
            input: limits.parse_value(input)?,
            ..parse_options(options)?
        };
        self.check_start(run, limits, &options)?;
        if options.on_parent_cancel != OnParentCancel::default() {
            run.require_new_readers("`on_parent_cancel`")?;
        }
        if options.key.is_none() {
            options.key.clone_from(&run.start.key);
        }
        if options.debounce.is_some() {
            options.share_between_parents(&workflow)?;
        }
        let id = options.id.take().unwrap_or_else(|| {
            let source = format!(
                "{}/{}/{}",
                run.incarnation, self.thread, self.next_operation
            );
            RunId::derived(&workflow, &source)
        });
        Ok(Operation::Child {
            run: parse_other_run(run, &id)?,
            options: Box::new(options),
        })
    }

    fn parse_ask(&self, limits: &Limits, action: &str, options: &str) -> Result<Ask> {
        // The options hold the form and its data, so they have the same limits as a value.
        limits.parse_value(options)?;
        let action: Name = action.parse()?;
        let mut options: AskOptions = parse_options(options)?;
        self.name_starter(&mut options.assignees);
        if let Some(schema) = &options.form {
            form::check_schema(schema)?;
        }
        Ok(Ask {
            name: action.clone(),
            action,
            deadline: options.answer_deadline(limits, self.time)?,
            options,
        })
    }
}

fn parse_options<T: DeserializeOwned + Default>(text: &str) -> Result<T> {
    if text == "{}" {
        Ok(T::default())
    } else {
        json::decode(text)
    }
}

/// Parses the receiver of a send or call. Returns `None` if the receiver is the run itself.
fn parse_receiver(run: &Run, id: Option<&str>) -> Result<Option<RunId>> {
    match id {
        Some(id) if id != run.key.id.as_str() => Ok(Some(id.parse()?)),
        Some(_) | None => Ok(None),
    }
}

fn parse_other_run(run: &Run, id: &str) -> Result<RunId> {
    parse_receiver(run, Some(id))?.ok_or_else(|| Error::invalid("that is this run's own id"))
}

fn build_step(
    context: TurnContext<'_>,
    function: Name,
    input: Json,
    options: StepOptions,
) -> Result<Step> {
    if options.native {
        return Err(Error::invalid(
            "`native` is not an option of a call; put it where the step is declared",
        ));
    }
    let manifest = match &options.component {
        Some(component) => &context.namespace_catalog.component(component)?.manifest,
        None => context.manifest,
    };
    let mut options = match manifest.step(&function) {
        Ok(declared) => options.or(&declared.options),
        // The workers of a queue may have steps that no component declares.
        Err(_) if options.queue.is_some() => options,
        Err(unknown) => return Err(unknown),
    };
    options.check(context.limits)?;
    Ok(Step {
        name: options.name.take().unwrap_or_else(|| function.clone()),
        step: function,
        input,
        options,
    })
}
