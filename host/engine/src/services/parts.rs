//! Takes the part that a reader wants out of a committed run.
//!
//! The run's owner does this, so that only the result travels. If the owner may be too old for
//! that, the reader fetches the whole run and does it itself.

use std::collections::{BTreeMap, BTreeSet};

use reprise_core::hint::suggest;
use reprise_core::view::RunView;
use reprise_core::{Error, Json, Name, Result, Run, RunKey};

use super::shared::Services;
use crate::protocol::{
    Extent, ReadAttribute, ReadAttributes, ReadExtent, ReadMessages, ReadVersions, RunVersions,
    ShowRun, TypedRequest, UnreadMessages,
};

/// The hint for a missing attribute considers this many names on each side of the missing one.
const MAX_NEIGHBOURS_FOR_HINT: usize = 500;

pub(crate) trait PartOfRun: TypedRequest {
    fn key(&self) -> &RunKey;

    fn read(&self, run: &Run, services: &Services) -> Result<Self::Response>;
}

impl PartOfRun for ShowRun {
    fn key(&self) -> &RunKey {
        &self.key
    }

    fn read(&self, run: &Run, services: &Services) -> Result<Box<RunView>> {
        Ok(Box::new(services.catalog.run_view(run)))
    }
}

impl PartOfRun for ReadExtent {
    fn key(&self) -> &RunKey {
        &self.key
    }

    fn read(&self, run: &Run, _: &Services) -> Result<Extent> {
        Ok(Extent {
            first_seq: run.first_seq(),
            next_seq: run.next_seq(),
            is_closed: run.is_closed(),
        })
    }
}

impl PartOfRun for ReadVersions {
    fn key(&self) -> &RunKey {
        &self.key
    }

    /// A run needs the versions of its live threads. A pinned run also needs its own version, for
    /// its later threads.
    fn read(&self, run: &Run, _: &Services) -> Result<RunVersions> {
        let pinned = run.start().pinned;
        let mut versions = BTreeSet::new();
        for thread in run.threads().values() {
            versions.insert(thread.version.clone());
        }
        if pinned {
            versions.insert(run.version().clone());
        }
        Ok(RunVersions { pinned, versions })
    }
}

impl PartOfRun for ReadAttributes {
    fn key(&self) -> &RunKey {
        &self.key
    }

    fn read(&self, run: &Run, _: &Services) -> Result<BTreeMap<Name, Json>> {
        Ok(run.attributes().clone())
    }
}

impl PartOfRun for ReadAttribute {
    fn key(&self) -> &RunKey {
        &self.key
    }

    fn read(&self, run: &Run, _: &Services) -> Result<Json> {
        let name = &self.name;
        let attributes = run.attributes();
        if let Some(value) = attributes.get(name) {
            return Ok(value.clone());
        }
        let before = attributes.range::<Name, _>(..name).rev();
        let after = attributes.range::<Name, _>(name..);
        let neighbours: BTreeSet<&str> = before
            .take(MAX_NEIGHBOURS_FOR_HINT)
            .chain(after.take(MAX_NEIGHBOURS_FOR_HINT))
            .map(|(neighbour, _)| neighbour.as_str())
            .collect();
        let hint = suggest(name, neighbours);
        Err(Error::not_found(format!(
            "run `{}` has no attribute `{name}`; {hint}",
            self.key.id
        )))
    }
}

impl PartOfRun for ReadMessages {
    fn key(&self) -> &RunKey {
        &self.key
    }

    fn read(&self, run: &Run, _: &Services) -> Result<UnreadMessages> {
        let messages = run.messages(&self.channel).take(self.limit);
        Ok(UnreadMessages {
            messages: messages.cloned().collect(),
            total: run.channel_length(&self.channel),
        })
    }
}
