//! What all the run actors of one partition share.

use std::sync::Arc;

use reprise_core::Time;
use reprise_store::Partition;

use super::alarms::Alarms;
use super::backlog::Backlog;
use super::mailbox::Mailboxes;
use super::profilers::Profilers;
use crate::client::Client;
use crate::services::{PartitionScope, Services, SlotAddress};

pub(super) struct RunContext {
    pub client: Client,
    pub partition: Arc<Partition>,
    pub scope: Arc<PartitionScope>,
    pub mailboxes: Mailboxes,
    pub alarms: Alarms,
    pub backlog: Backlog,
    /// Where the pools send step slots for this partition's runs.
    pub slot_address: SlotAddress,
    /// When this daemon took over the partition.
    pub opened: Time,
    pub profilers: Profilers,
}

impl RunContext {
    pub fn services(&self) -> &Services {
        self.client.services()
    }
}
