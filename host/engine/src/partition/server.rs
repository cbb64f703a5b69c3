//! A partition that this daemon owns.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use reprise_core::command::Command;
use reprise_core::{Error, Result};
use reprise_store::Partition;

use super::exports::Exports;
use super::indexes::{count_entries, scan_indexes, search_runs};
use super::lines;
use super::reads::Reads;
use super::streams::StreamReads;
use super::verify::verify_partition;
use crate::client::Client;
use crate::flow::{self, Bursts, Gates, HostedQueue, Queues, Supervisor, Ticker};
use crate::native::Boards;
use crate::protocol::{Ack, Envelope, PartitionHandler, Request, Response};
use crate::runs::RunTable;
use crate::services::PartitionScope;
use crate::upkeep::{BusyRuns, ClockWatch, Retention, Timers};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct PartitionServer {
    client: Client,
    scope: Arc<PartitionScope>,
    partition: Arc<Partition>,
    runs: RunTable,
    gates: Arc<Gates>,
    bursts: Arc<Bursts>,
    queues: Queues,
    boards: Boards,
    exports: Exports,
}

impl PartitionServer {
    /// Opens the partition's database, and starts its background tasks.
    pub async fn open(client: Client, scope: PartitionScope) -> Result<Arc<Self>> {
        let services = client.services();
        let seed = services.random.generate();
        let partition =
            Partition::open(&services.store, scope.number(), seed, services.now()).await?;
        // The runs may be on versions that were deployed through the previous owner a moment ago.
        if let Err(error) = services.catalog.refresh().await {
            partition.close().await.ok();
            return Err(error);
        }
        let partition = Arc::new(partition);
        let scope = Arc::new(scope);
        let server = Arc::new(Self {
            runs: RunTable::new(client.clone(), partition.clone(), scope.clone()),
            gates: Arc::new(Gates::new(client.clone(), scope.clone())),
            bursts: Arc::new(Bursts::new(client.clone(), partition.clone())),
            queues: Queues::new(client.clone(), partition.clone(), scope.clone()),
            boards: Boards::new(
                services.clock.clone(),
                scope.clone(),
                services.config.worker_grace,
            ),
            exports: Exports::new(partition.clone()),
            client: client.clone(),
            scope,
            partition,
        });
        server.start_gates();
        // A temporary engine does only what its one command needs.
        if !services.config.temporary {
            server.start_upkeep();
            server.start_hosted_queues();
            server.start_prioritizing();
            server.start_schedules();
        }
        Ok(server)
    }

    fn supervisor(&self) -> Supervisor {
        Supervisor::new(self.client.clone(), self.scope.clone())
    }

    fn start_gates(&self) {
        let gates = self.gates.clone();
        self.supervisor()
            .supervise(flow::gated_workflows, move |workflow, (), stop| {
                gates.clone().admit_runs(workflow, stop)
            });
    }

    fn start_hosted_queues(&self) {
        let client = self.client.clone();
        let scope = self.scope.clone();
        self.supervisor()
            .supervise(flow::hosted_queues, move |queue, (), stop| {
                HostedQueue::new(client.clone(), scope.clone(), queue).run(stop)
            });
    }

    fn start_prioritizing(&self) {
        let client = self.client.clone();
        self.supervisor()
            .supervise(flow::priority_queues, move |queue, (), stop| {
                flow::prioritize_backlog(client.clone(), queue, stop)
            });
    }

    fn start_schedules(&self) {
        let client = self.client.clone();
        let partition = self.partition.clone();
        self.supervisor()
            .supervise(flow::active_schedules, move |key, schedule, stop| {
                Ticker::new(client.clone(), partition.clone(), key, schedule).run(stop)
            });
    }

    fn start_upkeep(self: &Arc<Self>) {
        let number = self.scope.number();
        let clock = self.client.services().clock.clone();
        let timers = Timers::new(number, self.partition.clone(), self.runs.clone(), clock);
        let retention = Retention::new(
            number,
            self.client.clone(),
            self.partition.clone(),
            self.runs.clone(),
        );
        let loaded_runs = self.client.services().limits().loaded_runs.get();
        let busy_runs = BusyRuns::new(
            number,
            self.partition.clone(),
            self.runs.clone(),
            loaded_runs,
        );
        self.scope.spawn_background(busy_runs.run());
        self.scope.spawn_background(timers.load_runs_when_due());
        self.scope.spawn_background(retention.run());
        let clock_watch = ClockWatch {
            client: self.client.clone(),
            partition: self.partition.clone(),
            runs: self.runs.clone(),
        };
        self.scope.spawn_background(clock_watch.run());
        self.scope
            .spawn_background(self.clone().sweep_periodically());
    }

    /// Frees the space of deleted runs. An open export prevents that, so abandoned exports go
    /// first.
    async fn sweep_periodically(self: Arc<Self>) {
        loop {
            tokio::time::sleep(SWEEP_INTERVAL).await;
            self.client.services().read_cache.drop_unused();
            self.exports.drop_idle();
            if let Err(error) = self.partition.sweep().await {
                tracing::warn!(partition = self.scope.number(), %error, "the sweep failed");
            }
            if let Err(error) = self.partition.reclaim_space().await {
                tracing::warn!(partition = self.scope.number(), %error, "compaction is delayed");
            }
        }
    }

    /// Resolves if a write fails. The partition must then be closed.
    pub async fn failed(&self) -> Error {
        self.partition.failed().await
    }

    pub fn scope(&self) -> &PartitionScope {
        &self.scope
    }

    pub async fn close(&self) -> Result<()> {
        self.scope.kill();
        self.partition.close().await
    }

    async fn deliver(&self, envelope: Envelope) -> Result<Ack> {
        let services = self.client.services();
        let is_delete = matches!(envelope.command, Command::Delete);
        let is_from_run = envelope.is_from_outbox();
        if matches!(envelope.command, Command::Start(_)) && !is_from_run {
            services.start_throttle.wait_for_idle_core().await?;
        }
        let ack = self.runs.deliver(envelope).await?;
        // A temporary engine has no periodic sweep.
        if is_delete && services.config.temporary {
            Box::pin(self.partition.sweep()).await?;
        }
        Ok(ack)
    }
}

#[async_trait]
impl PartitionHandler for PartitionServer {
    async fn handle(&self, request: Request) -> Result<Response> {
        let partition = &*self.partition;
        let reads = Reads {
            services: self.client.services(),
            partition,
        };
        let streams = StreamReads {
            services: self.client.services(),
            partition,
            scope: &self.scope,
        };
        Ok(match request {
            Request::Deliver(envelope) => Response::Deliver(self.deliver(envelope).await?),
            Request::ListSlots(list) => Response::ListSlots(self.runs.steps_with_slots(&list.key)),

            Request::LoadRun(read) => Response::LoadRun(reads.load(read).await?),
            Request::ReadHistory(read) => Response::ReadHistory(reads.history(read).await?),
            Request::ReadPrints(read) => Response::ReadPrints(reads.prints(read).await?),
            Request::ShowRun(read) => Response::ShowRun(reads.part(read).await?),
            Request::ReadExtent(read) => Response::ReadExtent(reads.part(read).await?),
            Request::ReadVersions(read) => Response::ReadVersions(reads.part(read).await?),
            Request::ReadAttributes(read) => Response::ReadAttributes(reads.part(read).await?),
            Request::ReadAttribute(read) => Response::ReadAttribute(reads.part(read).await?),
            Request::ReadMessages(read) => Response::ReadMessages(reads.part(read).await?),
            Request::FindCallback(read) => Response::FindCallback(reads.find_callback(read).await?),
            Request::ListCallbacks(read) => Response::ListCallbacks(reads.callbacks(read).await?),
            Request::RunQuery(read) => Response::RunQuery(reads.query(read).await?),
            Request::ListSpans(read) => Response::ListSpans(reads.list_spans(read).await?),
            Request::FindSpan(read) => Response::FindSpan(reads.find_span(read).await?),
            Request::ReadStream(read) => Response::ReadStream(Box::pin(streams.read(read)).await?),
            Request::ListStreams(list) => {
                Response::ListStreams(Box::pin(streams.list(list)).await?)
            }

            Request::Scan(scan) => Response::Scan(scan_indexes(&partition.reader(), &scan).await?),
            Request::Count(count) => Response::Count(count_entries(&partition.reader(), &count)),
            Request::Search(search) => {
                let catalog = self.client.catalog();
                Response::Search(search_runs(&partition.reader(), &catalog, &search).await?)
            }
            Request::ListLines(list) => {
                Response::ListLines(lines::list(&partition.reader(), &list).await?)
            }
            Request::ReadLines(read) => {
                Response::ReadLines(lines::read(&partition.reader(), &read).await?)
            }
            Request::CountRunning(count) => {
                Response::CountRunning(lines::count_running(&partition.reader(), &count).await?)
            }

            Request::EnterGate(enter) => Response::EnterGate(self.gates.enter(enter).await?),
            Request::JoinBurst(join) => {
                // The join keeps its locks until its writes are durable, even if its client leaves.
                let join = self.bursts.clone().join(join);
                Response::JoinBurst(self.scope.run_detached(join).await?)
            }
            Request::PollQueue(poll) => Response::PollQueue(self.queues.poll(poll).await?),
            Request::ListQueues(list) => {
                Response::ListQueues(partition.reader().queues(&list.namespace))
            }
            Request::ReadCursor(read) => {
                Response::ReadCursor(flow::read_cursor(partition, &read.schedule).await?)
            }

            Request::PostTask(post) => Response::PostTask(self.boards.post(post).await?),
            Request::TakeProgress(take) => Response::TakeProgress(self.boards.take_progress(&take)),
            Request::WithdrawTask(withdraw) => {
                Response::WithdrawTask(self.boards.withdraw(&withdraw))
            }
            Request::PollBoard(poll) => Response::PollBoard(self.boards.poll(&poll).await?),
            Request::ReportTask(report) => Response::ReportTask(self.boards.report(report)?),
            Request::ListWorkers(list) => Response::ListWorkers(self.boards.roster(&list)),

            Request::Export(export) => Response::Export(self.exports.handle(export).await?),
            Request::ProfileStep(profile) => {
                Response::ProfileStep(self.runs.profile_step(profile).await?)
            }
            Request::Verify(_) => Response::Verify(
                verify_partition(&self.client, self.scope.number(), partition).await?,
            ),
        })
    }

    fn loaded_runs(&self) -> usize {
        self.runs.loaded_runs()
    }
}
