//! Serves the readers of streams. They read only the store, so a slow one holds up no run.

use reprise_core::{Result, RunKey, Status};
use reprise_store::Partition;
use tokio::time::{Instant, timeout_at};

use crate::protocol::{ListStreams, ReadStream, StreamPage, StreamView, no_such_run};
use crate::services::{PartitionScope, Services};

#[derive(Clone, Copy)]
pub(super) struct StreamReads<'a> {
    pub services: &'a Services,
    pub partition: &'a Partition,
    pub scope: &'a PartitionScope,
}

struct Committed {
    lineage: u64,
    status: Status,
}

impl StreamReads<'_> {
    pub async fn read(self, request: ReadStream) -> Result<StreamPage> {
        let deadline = Instant::now() + request.wait.into();
        let watch = self.services.stream_watchers.watch(&request.key);
        loop {
            let changed = watch.next_change();
            let page = self.read_now(&request).await?;
            if !page.entries.is_empty() || page.status.is_closed() || Instant::now() >= deadline {
                return Ok(page);
            }
            let wait = timeout_at(deadline, changed);
            if self.scope.unless_draining(wait).await?.is_err() {
                return Ok(page);
            }
        }
    }

    async fn read_now(self, request: &ReadStream) -> Result<StreamPage> {
        let ReadStream {
            key, stream, after, ..
        } = request;
        let Committed { lineage, status } = self.committed(key).await?;
        if request.lineage.is_some_and(|wanted| wanted != lineage) {
            return Err(no_such_run(key));
        }
        let reader = self.partition.reader();
        Ok(StreamPage {
            entries: reader.stream_entries(key, lineage, stream, *after).await?,
            lineage,
            status,
        })
    }

    pub async fn list(self, request: ListStreams) -> Result<Vec<StreamView>> {
        let lineage = self.committed(&request.key).await?.lineage;
        let reader = self.partition.reader();
        let streams = reader.streams(&request.key, lineage).await?;
        let views = streams.heads().iter().map(|(name, head)| StreamView {
            name: name.clone(),
            last_id: head.next_id.saturating_sub(1),
            bytes: head.bytes(),
        });
        Ok(views.collect())
    }

    async fn committed(self, key: &RunKey) -> Result<Committed> {
        let run = self.services.read_cache.run(self.partition, key).await?;
        let run = run.ok_or_else(|| no_such_run(key))?;
        Ok(Committed {
            lineage: run.lineage(),
            status: run.status(),
        })
    }
}
