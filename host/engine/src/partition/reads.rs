//! Serves the reads of single runs, from the daemon's cache of committed runs.

use reprise_core::callback::{CallbackView, no_such_callback};
use reprise_core::event::Recorded;
use reprise_core::{Result, Run, RunKey};
use reprise_store::{Partition, Prints, RunRef};

use crate::protocol::{
    FindCallback, FindSpan, FoundCallback, FoundSpan, ListCallbacks, ListSpans, LoadRun,
    QueryResult, ReadHistory, ReadPrints, RunQuery, SpanPage, no_such_run,
};
use crate::services::{PartOfRun, Services, run_query};

#[derive(Clone, Copy)]
pub(super) struct Reads<'a> {
    pub services: &'a Services,
    pub partition: &'a Partition,
}

impl Reads<'_> {
    pub async fn load(self, request: LoadRun) -> Result<Box<Run>> {
        let mut run = Box::new(self.run(&request.key).await?.clone());
        run.mark_loaded();
        Ok(run)
    }

    pub async fn part<R: PartOfRun>(self, request: R) -> Result<R::Response> {
        let key = request.key().clone();
        let run = self.run(&key).await?;
        request.read(&run, self.services)
    }

    pub async fn query(self, query: RunQuery) -> Result<QueryResult> {
        let cache = &self.services.read_cache;
        match Box::pin(cache.run(self.partition, &query.key)).await? {
            Some(run) => Box::pin(run_query(self.services, &run, &query)).await,
            None => Ok(QueryResult::NoRun),
        }
    }

    pub async fn find_callback(self, request: FindCallback) -> Result<Box<FoundCallback>> {
        let FindCallback { token } = request;
        let key = self.partition.reader().run_of_callback(&token).await?;
        let key = key.ok_or_else(no_such_callback)?;
        let run = Box::pin(self.services.read_cache.run(self.partition, &key)).await?;
        let run = run.ok_or_else(no_such_callback)?;
        Ok(Box::new(FoundCallback {
            target: run.callback_target(&token, self.services.now())?,
            token,
            run: key,
        }))
    }

    pub async fn callbacks(self, request: ListCallbacks) -> Result<Vec<CallbackView>> {
        let run = self.run(&request.key).await?;
        Ok(run.callback_views(self.services.now()))
    }

    pub async fn list_spans(self, request: ListSpans) -> Result<Option<SpanPage>> {
        let run = self.run(&request.key).await?;
        let cache = &self.services.read_cache;
        let page = cache.spans(self.partition, run, |spans, _| request.select(spans));
        Box::pin(page).await
    }

    pub async fn find_span(self, request: FindSpan) -> Result<Option<Box<FoundSpan>>> {
        let run = self.run(&request.key).await?;
        let cache = &self.services.read_cache;
        let found = cache.spans(self.partition, run, |spans, next| request.find(spans, next));
        Ok(Box::pin(found).await?.map(Box::new))
    }

    pub async fn history(self, request: ReadHistory) -> Result<Vec<Recorded>> {
        let ReadHistory { key, from, limit } = request;
        let events = self.partition.reader().history(&key, from, limit).await?;
        events.ok_or_else(|| no_such_run(&key))
    }

    pub async fn prints(self, request: ReadPrints) -> Result<Prints> {
        let ReadPrints(ReadHistory { key, from, limit }) = request;
        let prints = self.partition.reader().prints(&key, from, limit).await?;
        prints.ok_or_else(|| no_such_run(&key))
    }

    /// The futures in this file are boxed where they are large, because every request to the
    /// partition would otherwise carry the largest of them.
    async fn run(self, key: &RunKey) -> Result<RunRef> {
        let run = Box::pin(self.services.read_cache.run(self.partition, key)).await?;
        run.ok_or_else(|| no_such_run(key))
    }
}
