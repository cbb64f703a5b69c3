//! Carries out commands, each at most once.

use reprise_core::catalog::Space;
use reprise_core::command::{Command, Report, ResetTo};
use reprise_core::event::{Call, Caller, Start};
use reprise_core::guest::Entry;
use reprise_core::options::{CallOptions, StartOptions};
use reprise_core::run::{Occupied, reset_point};
use reprise_core::{Digest, Error, ErrorKind, Json, Name, Result, Run, Status};
use reprise_store::ReceiptKey;
use tokio::time::Instant;

use super::waiters::Waiter;
use super::{Effects, Mail, Resident};
use crate::envelope::{Origin, Receipt, no_run};
use crate::{Ack, Answer, Client, Envelope, Until};

/// Who sent a command.
struct Sender {
    name: Option<String>,
    caller: Option<Caller>,
    run: Option<reprise_core::RunId>,
    gate_is_full: bool,
}

impl Resident {
    pub(super) async fn open_mail(&mut self, Mail { envelope, reply }: Mail) -> Result<()> {
        let (until, deadline) = (envelope.until, Instant::now() + envelope.wait.into());
        if !self.driven && drives(&envelope) {
            self.begin_driving().await?;
        }
        // These must see the whole history, or be alone in their commit.
        if envelope.command.deletes() || matches!(envelope.command, Command::Reset(_)) {
            self.flush().await?;
        }
        let ack = self.once(*envelope).await;
        if until == Until::Loaded {
            reply.send(ack).ok();
        } else {
            self.waiters.add(Waiter {
                to: reply,
                ack,
                until,
                deadline,
            });
        }
        Ok(())
    }

    /// With no daemon, a run is driven once somebody waits for it, and so are the runs that it waits for.
    async fn begin_driving(&mut self) -> Result<()> {
        self.flush().await?;
        self.driven = true;
        let Some(run) = &mut self.run else {
            return Ok(());
        };
        run.reopen();
        for id in run.awaited_runs() {
            let touch = Envelope::new(self.key.sibling(id), Command::Touch).not_awaited();
            let engine = self.shard.engine.clone();
            self.shard
                .serve(async move { drop(engine.submit(touch).await) });
        }
        Ok(())
    }

    /// Carries out a command unless a receipt shows that this has been done.
    async fn once(&mut self, envelope: Envelope) -> Result<Ack> {
        let Envelope {
            command,
            origin,
            gate_is_full,
            ..
        } = envelope;
        let mark = match &origin {
            Origin::Run { number, .. } => *number,
            Origin::Client(Client {
                idempotency_key: Some(_),
                ..
            }) => fingerprint(&command),
            _ => 0,
        };
        if let Some(receipt) = self.receipt(&origin).await? {
            match origin {
                Origin::Run { .. } if receipt.mark < mark => {}
                Origin::Client(_) if receipt.mark != mark => {
                    return Err(Error::conflict(
                        "this Idempotency-Key was used for another request; use a new one",
                    ));
                }
                _ => {
                    return Ok(Ack {
                        receipt,
                        answer: Answer::Nothing,
                    });
                }
            }
        }
        let seq = self.run.as_ref().map_or(0, |run| run.next_seq());
        let mut ack = Ack {
            receipt: Receipt {
                mark,
                seq,
                call: None,
            },
            answer: Answer::Nothing,
        };
        let is_delete = command.deletes();
        let may_reopen = matches!(
            command,
            Command::Resume | Command::Revive | Command::Reset(_) | Command::Override(_)
        ) && self.run.as_ref().is_some_and(|run| !run.holds_slot());
        self.obey(command, Sender::new(&origin, gate_is_full), &mut ack)
            .await?;
        if may_reopen {
            self.requeue_if_limited();
        }
        self.receipts.extend(
            self.receipt_key(&origin)
                .map(|key| (key, ack.receipt.clone())),
        );
        if let Some(run) = self.run.take_if(|_| is_delete) {
            let commit = std::mem::take(&mut self.ledger).delete(&run);
            self.jobs = super::Jobs::default();
            self.submit(commit, Effects::default()).await;
        }
        Ok(ack)
    }

    /// Only a workflow's gate hands out its slots, so a run that has just taken one for itself gives it back.
    fn requeue_if_limited(&mut self) {
        let engine = &self.shard.engine;
        if let Some(run) = self.run.as_deref_mut().filter(|run| run.holds_slot())
            && let Ok(space) = engine.catalog().space(&self.key.namespace)
            && space.limits(&run.start().workflow).max_running.is_some()
        {
            run.at(engine.now()).requeue();
        }
    }

    fn receipt_key(&self, origin: &Origin) -> Option<ReceiptKey> {
        match origin {
            Origin::Host => None,
            Origin::Client(client) => client.idempotency_key.clone().map(ReceiptKey::Client),
            Origin::Run { id, lineage, .. } => Some(ReceiptKey::Letter {
                receiver: self.run.as_ref()?.lineage(),
                sender: *lineage,
                sender_id: id.clone(),
            }),
        }
    }

    async fn receipt(&mut self, origin: &Origin) -> Result<Option<Receipt>> {
        let Some(key) = self.receipt_key(origin) else {
            return Ok(None);
        };
        let in_flight = || self.in_flight.as_ref()?.receipts.get(&key);
        match self.receipts.get(&key).or_else(in_flight) {
            Some(receipt) => Ok(Some(receipt.clone())),
            None => self.shard.partition.reader().receipt(&self.key, &key).await,
        }
    }

    /// On an error the run is as it was.
    async fn obey(&mut self, command: Command, sender: Sender, ack: &mut Ack) -> Result<()> {
        let engine = self.shard.engine.clone();
        let (catalog, limits) = (engine.catalog(), engine.limits());
        let space = catalog.space(&self.key.namespace)?;
        match command {
            Command::Start(options) => return self.start(space, *options, &sender).await,
            Command::Call {
                handler,
                input,
                options,
            } => {
                return self.call(space, handler, input, options, sender, ack).await;
            }
            Command::Send {
                ref message,
                ref options,
                ..
            } => {
                limits.check_value(message)?;
                if let Some(create) = options.create.clone().filter(|_| self.run.is_none()) {
                    self.start(
                        space,
                        *create,
                        &Sender {
                            caller: None,
                            run: None,
                            name: sender.name.clone(),
                            ..sender
                        },
                    )
                    .await?;
                }
            }
            Command::Reset(to) => return self.reset(space, &to, sender.name).await,
            Command::Upgrade => return self.upgrade(space, sender.name).await,
            Command::Resume | Command::Revive => {
                return self
                    .resume(space, matches!(command, Command::Revive), sender)
                    .await;
            }
            _ => {}
        }
        let run = self.run.as_deref_mut().ok_or_else(|| no_run(&self.key))?;
        let mut change = run.at(engine.now()).by(sender.name);
        match command {
            Command::Send {
                channel, message, ..
            } => change.send(channel, message, limits)?,
            Command::Cancel(options) => change.cancel(options),
            Command::Pause { reason } => change.pause(reason)?,
            Command::Fail { reason } => change.fail(reason)?,
            Command::Delete => change.check_deletable()?,
            Command::Answer {
                name,
                answer,
                admin,
            } => limits
                .check_value(&answer)
                .and_then(|()| change.answer(&name, &answer, admin))?,
            Command::SkipTimer { name } => change.skip_timer(name.as_deref())?,
            Command::RetryStep { name } => change.retry_step(&name)?,
            Command::Override(changes) => {
                let workflow = space
                    .file(change.version())?
                    .manifest
                    .workflow(&change.start().workflow)?;
                change.override_with(changes, workflow, limits)?;
            }
            Command::Admit => change.admit()?,
            Command::Expire(cutoff) => change.check_expired(cutoff)?,
            Command::Trim { lineage, before } if lineage == change.lineage() => {
                self.ledger.trim(before)
            }
            Command::Claim {
                site,
                worker,
                lease,
            } => {
                let ticket = engine.random();
                change.claim(site, worker, ticket, lease)?;
                let task = change
                    .attempt(site)
                    .map(|(step, version, info)| (step.clone(), version.clone(), info, ticket));
                ack.answer = task.map_or(Answer::Nothing, |task| Answer::Task(Box::new(task)));
            }
            Command::Heartbeat {
                site,
                ticket,
                details,
            } => {
                details
                    .iter()
                    .try_for_each(|details| limits.check_value(details))?;
                ack.answer = Answer::Stop(change.heartbeat(site, ticket, details)?);
            }
            Command::Report {
                site,
                ticket,
                report,
                printed,
            } => {
                match &report {
                    Report::Completed(output) => limits.check_value(output)?,
                    Report::Failed(failure) => failure
                        .details
                        .iter()
                        .try_for_each(|details| limits.check_value(details))?,
                    Report::Canceled => {}
                }
                change.report(site, ticket, report, printed)?;
            }
            Command::Watch => sender
                .caller
                .into_iter()
                .for_each(|caller| change.watch(caller)),
            Command::Reply {
                lineage,
                site,
                outcome,
            } => {
                sender
                    .run
                    .iter()
                    .for_each(|from| change.take_reply(from, lineage, site, outcome.clone()));
            }
            _ => {}
        }
        Ok(())
    }

    async fn start(&mut self, space: &Space, options: StartOptions, sender: &Sender) -> Result<()> {
        let engine = self.shard.engine.clone();
        options.check(engine.limits(), engine.now())?;
        if self
            .run
            .as_ref()
            .map(|run| run.occupied(&options))
            .transpose()?
            != Some(Occupied::Return)
        {
            let start = Start {
                parent: sender.run.clone(),
                ..space.plan_start(options, engine.random(), engine.now())?
            };
            let entry = Entry::State(start.state.clone());
            engine
                .check_entry(
                    space.file(&start.version)?,
                    &start.workflow,
                    &entry,
                    &start.input,
                )
                .await?;
            if sender.gate_is_full {
                return Err(Error::overloaded(format!(
                    "`{}` has as many pending runs as its limit allows; try again later",
                    start.workflow
                )));
            }
            self.guests.clear();
            match &mut self.run {
                Some(run) => run.at(engine.now()).by(sender.name.clone()).replace(start),
                None => {
                    self.run = Some(Box::new(Run::create(
                        &self.key,
                        start,
                        engine.now(),
                        sender.name.clone(),
                    )))
                }
            }
        }
        if let Some((run, parent)) = self.run.as_mut().zip(sender.caller.clone()) {
            run.at(engine.now()).watch(parent);
        }
        Ok(())
    }

    async fn call(
        &mut self,
        space: &Space,
        handler: Name,
        input: Json,
        options: CallOptions,
        sender: Sender,
        ack: &mut Ack,
    ) -> Result<()> {
        let engine = self.shard.engine.clone();
        engine
            .limits()
            .check_value(&input)
            .and_then(|()| engine.limits().check_metadata(&options.metadata))?;
        let entry = Entry::Handler(handler.clone());
        let version = match (&self.run, options.create) {
            (Some(run), _) => {
                engine
                    .version_for(space, run, run.version(), &entry, &input)
                    .await?
            }
            (None, Some(create)) => {
                let version = space.version(create.workflow()?, create.version.as_ref())?;
                engine
                    .check_entry(version, create.workflow()?, &entry, &input)
                    .await?;
                self.start(
                    space,
                    *create,
                    &Sender {
                        caller: None,
                        run: None,
                        name: sender.name.clone(),
                        ..sender
                    },
                )
                .await?;
                version
            }
            (None, None) => return Err(no_run(&self.key)),
        };
        let run = self.run.as_deref_mut().ok_or_else(|| no_run(&self.key))?;
        let call = Call {
            name: options.name.unwrap_or_else(|| handler.clone()),
            handler,
            input,
            version: version.digest.clone(),
            metadata: options.metadata,
            caller: sender.caller,
            inline: false,
        };
        ack.receipt.call = Some(
            run.at(engine.now())
                .by(sender.name)
                .call(call, engine.limits())?,
        );
        Ok(())
    }

    async fn resume(&mut self, space: &Space, is_revival: bool, sender: Sender) -> Result<()> {
        let now = self.shard.engine.now();
        let run = self.run.as_deref_mut().ok_or_else(|| no_run(&self.key))?;
        let mut change = run.at(now).by(sender.name.clone());
        let resumed = if is_revival && change.status() == Status::Resumable {
            Ok(())
        } else {
            change.resume()
        };
        sender
            .caller
            .into_iter()
            .for_each(|parent| change.watch(parent));
        match resumed {
            Ok(()) => self.upgrade_if_it_replays(space, sender.name).await,
            Err(_) if is_revival => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn reset(&mut self, space: &Space, to: &ResetTo, by: Option<String>) -> Result<()> {
        let run = self.run.as_deref_mut().ok_or_else(|| no_run(&self.key))?;
        let (reader, mut history) = (self.shard.partition.reader(), Vec::new());
        while let Some(events) = reader
            .history(
                &self.key,
                run.first_seq() + history.len() as u64,
                usize::MAX,
            )
            .await?
        {
            match events.first() {
                None => break,
                Some(first) if history.is_empty() && first.seq != run.first_seq() => {
                    return Err(Error::conflict(
                        "retention has trimmed this run's history; use `override` instead",
                    ));
                }
                Some(_) => history.extend(events),
            }
        }
        let engine = &self.shard.engine;
        run.at(engine.now()).by(by.clone()).reset(
            &history,
            reset_point(&history, to)?,
            engine.random(),
        )?;
        self.upgrade_if_it_replays(space, by).await;
        Ok(())
    }

    async fn upgrade_if_it_replays(&mut self, space: &Space, by: Option<String>) {
        self.guests.clear();
        if self.run.as_ref().is_some_and(|run| !run.start().pinned)
            && let Err(error) = self.upgrade(space, by).await
        {
            tracing::debug!(run = %self.key, %error, "the run stays on its version");
        }
    }

    async fn upgrade(&mut self, space: &Space, by: Option<String>) -> Result<()> {
        let engine = &self.shard.engine;
        let run = self.run.as_deref_mut().ok_or_else(|| no_run(&self.key))?;
        if run.is_closed() {
            return Err(Error::conflict(format!(
                "run `{}` is {}; only an open run is upgraded",
                self.key.id,
                run.status()
            )));
        }
        let newest = &space.workflow(&run.start().workflow)?.current;
        let behind = run
            .threads()
            .iter()
            .filter(|(_, thread)| thread.version != newest.digest);
        let behind: Vec<_> = behind.map(|(&id, _)| id).collect();
        if behind.is_empty() && *run.version() == newest.digest {
            return Ok(());
        }
        engine
            .check_replay(run, newest)
            .await
            .map_err(|error| match error.kind {
                ErrorKind::NotFound | ErrorKind::Invalid | ErrorKind::Conflict => {
                    Error::conflict(format!(
                        "the run stays on its version until its next transition, because {error}"
                    ))
                }
                _ => error,
            })?;
        self.guests.clear();
        let workflow = newest.manifest.workflow(&run.start().workflow)?;
        run.at(engine.now())
            .by(by)
            .upgrade(&newest.digest, workflow, behind);
        Ok(())
    }
}

impl Sender {
    fn new(origin: &Origin, gate_is_full: bool) -> Self {
        let nobody = Self {
            name: None,
            caller: None,
            run: None,
            gate_is_full,
        };
        match origin {
            Origin::Host => nobody,
            Origin::Client(client) => Self {
                name: client.name.clone(),
                ..nobody
            },
            Origin::Run {
                id, lineage, site, ..
            } => {
                let caller = site.map(|site| Caller {
                    run: id.clone(),
                    lineage: *lineage,
                    site,
                });
                Self {
                    caller,
                    run: Some(id.clone()),
                    ..nobody
                }
            }
        }
    }
}

/// Whether a temporary engine drives the run that gets this.
fn drives(envelope: &Envelope) -> bool {
    match (&envelope.origin, &envelope.command) {
        (Origin::Run { .. }, command) => {
            !matches!(command, Command::Reply { .. } | Command::Send { .. })
        }
        _ => envelope.wait > reprise_core::Duration::ZERO || envelope.until == Until::Loaded,
    }
}

/// Receipts store it, so it must stay the same across releases.
fn fingerprint(command: &Command) -> u64 {
    let digest = Digest::of(Json::of(command).as_str().as_bytes());
    u64::from_str_radix(&digest[..16], 16).unwrap_or_default()
}

#[test]
fn a_fingerprint_is_the_start_of_the_sha_256_of_the_json() {
    assert_eq!(fingerprint(&Command::Resume), 0xd1c3_75c5_5988_8424);
}
