//! What all the run actors of one partition share.

use std::sync::Arc;

use reprise_store::Partition;

use super::alarms::Alarms;
use super::mailbox::Mailboxes;
use super::profilers::Profilers;
use crate::client::Client;
use crate::services::{PartitionScope, Services};

pub(super) struct RunContext {
    pub client: Client,
    pub partition: Arc<Partition>,
    pub scope: Arc<PartitionScope>,
    pub mailboxes: Mailboxes,
    pub alarms: Alarms,
    pub profilers: Profilers,
}

impl RunContext {
    pub fn services(&self) -> &Services {
        self.client.services()
    }
}
