//! Reads a run's history, or only what the run has printed.

use bytes::Bytes;
use reprise_core::event::{Event, Recorded};
use reprise_core::{Result, RunKey, Seq};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::codec;
use crate::keys::Key;
use crate::reader::Reader;
use crate::records::{Page, Root, RootHeader};

/// A read of history stops after about this many bytes, so that the response has a bounded size.
const MAX_HISTORY_BYTES: usize = 16 << 20;
/// A large page's prints are remembered only if they have at most this size.
const MAX_NOTED_PRINT_BYTES: usize = 16 << 10;

/// What a run printed in one part of its history.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Prints {
    /// Only `Printed` events.
    pub events: Vec<Recorded>,
    /// The number of the first event after that part. This is `None` if the part is empty.
    pub end: Option<Seq>,
}

impl Prints {
    pub fn among(mut events: Vec<Recorded>) -> Self {
        let end = events.last().map(|last| last.seq.next());
        events.retain(|recorded| matches!(recorded.event, Event::Printed { .. }));
        events.shrink_to_fit();
        Self { events, end }
    }

    fn bytes(&self) -> usize {
        let mut bytes = 0;
        for recorded in &self.events {
            if let Event::Printed { text, .. } = &recorded.event {
                bytes += size_of::<Recorded>() + text.len();
            }
        }
        bytes
    }
}

impl Reader {
    /// Returns up to `limit` events, beginning at `from`. Returns `None` if there is no such run.
    pub async fn history(
        &self,
        key: &RunKey,
        from: Seq,
        limit: usize,
    ) -> Result<Option<Vec<Recorded>>> {
        let Some(root) = self.root_header(key).await? else {
            return Ok(None);
        };
        let from = from.max(root.first_seq);
        let mut pages = self.pages(key, root.lineage, from);
        let mut loading = self.begin_loading();
        let mut events = Vec::new();
        let mut bytes = 0;
        while events.len() < limit
            && bytes < MAX_HISTORY_BYTES
            && let Some(row) = pages.next().await?
        {
            let page = self
                .decode_within::<Page>(&mut loading, &row.key, row.value)
                .await?;
            let page_events = page.record.events.into_iter();
            events.extend(page_events.filter(|event| event.seq >= from));
            bytes += page.bytes;
        }
        events.truncate(limit);
        Ok(Some(events))
    }

    /// Returns the prints among up to `limit` events, beginning at `from`. Returns `None` if there
    /// is no such run.
    pub async fn prints(&self, key: &RunKey, from: Seq, limit: usize) -> Result<Option<Prints>> {
        let Some(root) = self.root_header(key).await? else {
            return Ok(None);
        };
        let from = from.max(root.first_seq);
        let wanted = from..from.skip(limit);
        let mut pages = self.pages(key, root.lineage, from);
        let mut prints = Prints::default();
        let mut bytes = 0;
        while prints.end.is_none_or(|end| end < wanted.end)
            && bytes < MAX_HISTORY_BYTES
            && let Some(row) = pages.next().await?
        {
            bytes += row.value.len();
            let page = self.prints_of_page(&row.key, row.value).await?;
            bytes += page.bytes();
            prints.end = page.end.map(|end| end.min(wanted.end));
            let page_events = page.events.into_iter();
            let on_page = page_events.filter(|event| wanted.contains(&event.seq));
            prints.events.extend(on_page);
        }
        Ok(Some(prints))
    }

    async fn prints_of_page(&self, key: &[u8], value: Bytes) -> Result<Prints> {
        if let Some(prints) = self.store.noted_prints().get(&value) {
            return Ok(prints);
        }
        let page = self.decode::<Page>(key, value.clone()).await?;
        self.note_prints(&value, &page.record.events);
        Ok(Prints::among(page.record.events))
    }

    /// Remembers the prints of a page, if the page is large and they are small.
    pub(crate) fn note_prints(&self, value: &[u8], events: &[Recorded]) {
        if codec::payload_path(value).is_none() {
            return;
        }
        let prints = Prints::among(events.to_vec());
        if prints.bytes() <= MAX_NOTED_PRINT_BYTES {
            self.store.noted_prints().insert(value, prints);
        }
    }

    async fn root_header(&self, run: &RunKey) -> Result<Option<RootHeader>> {
        let key = Key::root(run);
        let Some(value) = self.get_raw(&key.0).await? else {
            return Ok(None);
        };
        if let Some(header) = self.store.noted_roots().get(&value) {
            return Ok(Some(header));
        }
        let root = self.decode::<Root<IgnoredAny>>(&key.0, value.clone());
        let header = root.await?.record.header();
        self.store.noted_roots().insert(&value, header);
        Ok(Some(header))
    }
}
