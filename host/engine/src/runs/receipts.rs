//! Recognises a command that a run has already applied, so that each takes effect at most once.

use std::collections::BTreeMap;

use reprise_core::command::Command;
use reprise_core::{Digest, Error, Json, Result, Run, RunKey, reason};
use reprise_store::{Commit, Partition, ReceiptKey};

use crate::protocol::{Origin, Receipt, Starter, other_spelling};

/// A run's receipts that the store cannot return yet.
#[derive(Default)]
pub(super) struct Receipts {
    uncommitted: BTreeMap<ReceiptKey, Receipt>,
    /// The receipts in the commit that is being written.
    committing: BTreeMap<ReceiptKey, Receipt>,
}

impl Receipts {
    pub async fn find(
        &self,
        partition: &Partition,
        run: &RunKey,
        key: &ReceiptKey,
    ) -> Result<Option<Receipt>> {
        let found = self.find_exactly(partition, run, key).await?;
        if found.is_none()
            && let ReceiptKey::Client(text) = key
        {
            let other = ReceiptKey::Client(other_spelling(text));
            return self.find_exactly(partition, run, &other).await;
        }
        Ok(found)
    }

    async fn find_exactly(
        &self,
        partition: &Partition,
        run: &RunKey,
        key: &ReceiptKey,
    ) -> Result<Option<Receipt>> {
        if let Some(receipt) = self
            .uncommitted
            .get(key)
            .or_else(|| self.committing.get(key))
        {
            return Ok(Some(receipt.clone()));
        }
        partition.reader().receipt(run, key).await
    }

    pub fn insert(&mut self, key: ReceiptKey, receipt: Receipt) {
        self.uncommitted.insert(key, receipt);
    }

    /// Adds the new receipts to a commit, so that each is stored together with its command's
    /// events.
    pub fn add_to_commit(&mut self, run: &RunKey, commit: &mut Commit) {
        debug_assert!(
            self.committing.is_empty(),
            "a run has only one commit in progress"
        );
        self.committing = std::mem::take(&mut self.uncommitted);
        for (key, receipt) in &self.committing {
            commit.add_receipt(run, key, receipt);
        }
    }

    /// Call this when the commit is durable.
    pub fn committed(&mut self) {
        self.committing.clear();
    }
}

/// Returns the key of the receipt for a command from this origin, if such a command has a receipt.
pub(super) fn receipt_key(origin: &Origin, receiver: Option<&Run>) -> Option<ReceiptKey> {
    match origin {
        Origin::Host => None,
        Origin::Client(client) if client.is_delivery => Some(ReceiptKey::Delivery {
            receiver: receiver?.lineage(),
            id: client.idempotency_key.clone()?,
        }),
        Origin::Client(client) => client.idempotency_key.clone().map(ReceiptKey::Client),
        Origin::Run { id, lineage, .. } => Some(ReceiptKey::Outbox {
            receiver: receiver?.lineage(),
            sender: *lineage,
            sender_id: id.clone(),
        }),
    }
}

/// Returns the key of the receipt for the last cancel from the run that sent a command.
///
/// Cancels have a receipt of their own, because one may pass the entries before it. That receipt
/// also shows that a start which arrives late has been dropped by its sender.
pub(super) fn cancel_receipt_key(origin: &Origin, command: &Command) -> Option<ReceiptKey> {
    let Origin::Run { id, lineage, .. } = origin else {
        return None;
    };
    if !matches!(command, Command::Cancel(_) | Command::Start(_)) {
        return None;
    }
    Some(ReceiptKey::Cancel {
        sender: *lineage,
        sender_id: id.clone(),
    })
}

/// Returns the operation that sent a command, if the command starts a child.
pub(super) fn starter(origin: &Origin, command: &Command) -> Option<Starter> {
    let Origin::Run {
        operation_key,
        incarnation,
        ..
    } = origin
    else {
        return None;
    };
    if !matches!(command, Command::Start(_) | Command::Revive) {
        return None;
    }
    Some(Starter {
        incarnation: (*incarnation)?,
        operation_key: (*operation_key)?,
    })
}

/// Returns the number that identifies a command in its receipt.
pub(super) fn command_id(origin: &Origin, command: &Command) -> u64 {
    match origin {
        Origin::Run { number, .. } => *number,
        Origin::Client(client) if client.idempotency_key.is_some() => fingerprint(command),
        Origin::Client(_) | Origin::Host => 0,
    }
}

/// Returns a hash that is the same for two commands whose values differ only in notation.
pub(super) fn value_id(origin: &Origin, command: &Command) -> Option<u64> {
    let Origin::Client(client) = origin else {
        return None;
    };
    client.idempotency_key.as_ref()?;
    Some(hash(&Json::of(command).canonical()))
}

/// Returns whether a command has already been applied, given the receipt that its key leads to.
pub(super) fn is_repeat(
    origin: &Origin,
    command_id: u64,
    value_id: Option<u64>,
    earlier: &Receipt,
) -> Result<bool> {
    // A run delivers its outbox to each receiver in order, so only the last number is stored.
    if let Origin::Run { .. } = origin {
        return Ok(command_id <= earlier.command_id);
    }
    if matches!(origin, Origin::Client(client) if client.is_delivery) {
        return Ok(true);
    }
    let has_same_values = value_id.is_some() && value_id == earlier.value_id;
    if command_id != earlier.command_id && !has_same_values {
        return Err(Error::conflict(
            "this Idempotency-Key was used for another request; use a new one",
        )
        .because(reason::KEY_REUSED));
    }
    Ok(true)
}

/// Receipts store this hash, so it must stay the same across releases.
fn fingerprint(command: &Command) -> u64 {
    hash(Json::of(command).as_str())
}

fn hash(text: &str) -> u64 {
    let digest = Digest::of(text.as_bytes());
    u64::from_str_radix(&digest[..16], 16).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use reprise_core::ErrorKind;

    use super::*;
    use crate::protocol::ClientInfo;

    fn receipt(origin: &Origin, command: &Command) -> Receipt {
        Receipt {
            command_id: command_id(origin, command),
            ..Receipt::default()
        }
    }

    fn outbox_entry(number: u64) -> Origin {
        Origin::Run {
            id: "sender".parse().unwrap(),
            lineage: 1,
            number,
            operation_key: None,
            incarnation: None,
            lender: None,
        }
    }

    #[test]
    fn a_fingerprint_is_the_start_of_the_sha_256_of_the_json() {
        assert_eq!(fingerprint(&Command::Resume), 0xd1c3_75c5_5988_8424);
    }

    #[test]
    fn an_idempotency_key_repeats_only_the_same_command() {
        let origin = Origin::Client(ClientInfo {
            name: None,
            idempotency_key: Some("k".into()),
            ..Default::default()
        });
        let earlier = receipt(&origin, &Command::Resume);
        let same = command_id(&origin, &Command::Resume);
        assert_eq!(is_repeat(&origin, same, None, &earlier), Ok(true));
        let other = command_id(&origin, &Command::Delete);
        assert_eq!(
            is_repeat(&origin, other, None, &earlier).unwrap_err().kind,
            ErrorKind::Conflict
        );
    }

    #[test]
    fn an_outbox_entry_is_new_only_if_its_number_is_higher() {
        let earlier = receipt(&outbox_entry(5), &Command::Watch);
        for (number, expected) in [(4, true), (5, true), (6, false)] {
            assert_eq!(
                is_repeat(&outbox_entry(number), number, None, &earlier),
                Ok(expected)
            );
        }
    }

    #[test]
    fn a_command_that_cannot_be_recognised_again_has_no_receipt() {
        assert_eq!(receipt_key(&Origin::Host, None), None);
        assert_eq!(
            receipt_key(&Origin::Client(ClientInfo::default()), None),
            None
        );
        // An outbox receipt belongs to the receiver's lineage, and here there is no receiver.
        assert_eq!(receipt_key(&outbox_entry(1), None), None);
    }
}
