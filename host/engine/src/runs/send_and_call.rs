//! Handles the commands for a run's channels and handlers. A send or call may also start the run.

use reprise_core::callback::CallbackToken;
use reprise_core::event::Call;
use reprise_core::guest::Entry;
use reprise_core::options::{CallOptions, SendOptions, StartOptions};
use reprise_core::run::{AcceptedCall, StartAction};
use reprise_core::{Error, Json, Name, Result, Run, Seq, reason};

use super::commands::CommandHandler;
use super::messages::Readers;

impl CommandHandler<'_> {
    /// Returns a warning if the workflow does not declare the channel.
    pub(super) async fn send(
        &mut self,
        channel: Name,
        message: Json,
        options: SendOptions,
    ) -> Result<Option<String>> {
        let services = self.services;
        services.limits().check_value(&message)?;
        let programs = &services.programs;
        let workflow = options.create.as_ref().and_then(|it| it.workflow.clone());
        let warning = if let Some(create) = self.run_to_create(options.create)? {
            // The message is checked first, so that a refused send creates no run.
            let workflow = create.workflow()?;
            let version = self.catalog.version(workflow, create.version.as_ref())?;
            let readers = Readers::of_new_run(workflow, &version.digest);
            let warning = readers.check(programs, &channel, &message).await?;
            self.start(create, None).await?;
            warning
        } else {
            let run = self.existing_run()?;
            run.require_open("send a message")?;
            if self.origin.is_webhook() {
                check_workflow_of_hook(run, workflow.as_ref())?;
                run.check_inbound_room(&channel, &message, services.limits())?;
            }
            let readers = Readers::of_run(self.catalog, run, &channel);
            readers.check(programs, &channel, &message).await?
        };
        self.change()?.send(channel, message, services.limits())?;
        Ok(warning)
    }

    pub(super) async fn send_by_callback(
        &mut self,
        token: CallbackToken,
        message: Json,
    ) -> Result<()> {
        let services = self.services;
        let run = self.existing_run()?;
        let channel = run.callback_channel(&token, services.now())?;
        services.limits().check_value(&message)?;
        let readers = Readers::of_run(self.catalog, run, &channel);
        readers
            .check(&services.programs, &channel, &message)
            .await?;
        self.change()?
            .send_by_callback(token, message, services.limits())
    }

    pub(super) async fn call(
        &mut self,
        handler: Name,
        input: Json,
        options: CallOptions,
    ) -> Result<AcceptedCall> {
        let services = self.services;
        let limits = services.limits();
        limits.check_value(&input)?;
        limits.check_metadata(&options.metadata)?;
        let entry = Entry::Handler(handler.clone());
        let version = if let Some(create) = self.run_to_create(options.create)? {
            // The input is checked first, so that a refused call creates no run.
            let workflow = create.workflow()?;
            let version = self.catalog.version(workflow, create.version.as_ref())?;
            services
                .programs
                .check_entry(version, workflow, &entry, &input)
                .await?;
            self.start(create, None).await?;
            version
        } else {
            services
                .programs
                .choose_version(self.catalog, self.existing_run()?, &entry, &input)
                .await?
        };
        let call = Call {
            name: options.name.unwrap_or_else(|| handler.clone()),
            handler,
            input,
            version: version.digest.clone(),
            metadata: options.metadata,
            caller: self.caller(),
            inline: false,
        };
        self.change()?.call(call, limits)
    }

    /// Returns the `create` of a send or call, if it must start or replace the run.
    fn run_to_create(&self, create: Option<Box<StartOptions>>) -> Result<Option<StartOptions>> {
        let Some(create) = create else {
            return Ok(None);
        };
        if create.debounce.is_some() {
            return Err(Error::invalid(
                "`debounce` is not an option of `create`; start the run with it first",
            ));
        }
        if let Some(run) = self.run.as_deref()
            && run.create_action(&create)? == StartAction::ReturnExisting
        {
            return Ok(None);
        }
        Ok(Some(*create))
    }

    pub(super) async fn drop_message(&mut self, channel: Name, event: Option<Seq>) -> Result<()> {
        let run = self.existing_run()?;
        let read_message = event.filter(|&event| !run.is_unread(&channel, event));
        let Some(seq) = read_message else {
            return self.change()?.drop_unread_message(channel, event);
        };
        let events = self.partition.reader().history(self.key, seq, 1).await?;
        let Some(sent) = events.iter().flatten().find(|event| event.seq == seq) else {
            return Err(Error::not_found(format!(
                "run `{}` has no event {seq}; see its history",
                self.key.id
            )));
        };
        self.change()?.drop_read_message(channel, sent)
    }
}

/// A request chooses the run's id, so a hook that names a workflow reaches only runs of that one.
fn check_workflow_of_hook(run: &Run, workflow: Option<&Name>) -> Result<()> {
    if workflow.is_none_or(|workflow| *workflow == run.start().workflow) {
        return Ok(());
    }
    Err(Error::conflict(format!(
        "run `{}` exists with another workflow; give the hook's `id` a prefix of its own",
        run.key().id
    ))
    .because(reason::RUN_EXISTS))
}
