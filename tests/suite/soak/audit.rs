//! Compares what the clients were told with the runs and the ledger. It comes after the last fault,
//! so that it also finds an early write that was lost much later.

use std::collections::BTreeMap;
use std::time::Duration;

use reprise_tests::{Daemon, Rig, Value, items, json, time};

use super::ledger::Ledger;
use super::load::{ClientLog, ROUNDS_PER_BATCH, Round};

/// What a successful audit has measured.
pub struct Findings {
    pub repeated_attempts: usize,
    /// The longest time from a transfer's or a payment's start to its end.
    pub slowest_run: Duration,
}

pub fn audit(rig: &Rig, daemon: &Daemon, clients: &[ClientLog]) -> Findings {
    let rounds: Vec<&Round> = clients.iter().flat_map(|client| &client.rounds).collect();
    let mut slowest_run = Duration::ZERO;
    let mut output = |id: &str| {
        let mut run = daemon.run(id).stops_as("SUCCESSFUL");
        let length =
            time(&run["stats"]["end_time"]).duration_since(time(&run["stats"]["create_time"]));
        slowest_run = slowest_run.max(length.unsigned_abs());
        run["output"].take()
    };
    let mut receipts = Vec::new();
    for round in &rounds {
        output(&round.transfer_id);
        receipts.push(output(&round.payment_id));
    }

    check_count(daemon, "transfer", rounds.len());
    check_count(daemon, "payment", rounds.len());
    check_accounts(daemon, &rounds);
    for client in clients {
        for batch in client.rounds.chunks(ROUNDS_PER_BATCH as usize) {
            check_till(daemon, batch);
        }
    }

    let mut ledger = Ledger::read(rig);
    for (round, receipts) in rounds.iter().zip(&receipts) {
        ledger.check_off(&round.payment_id, round.amount, items(receipts));
    }
    ledger.assert_empty();
    Findings {
        repeated_attempts: ledger.repeated_attempts,
        slowest_run,
    }
}

fn check_count(daemon: &Daemon, workflow: &str, accepted: usize) {
    let query = format!("workflow = '{workflow}'");
    let counts = daemon.get("/v1/counts").query("query", query).ok();
    assert!(
        counts["total"] == accepted && counts["statuses"]["SUCCESSFUL"] == accepted,
        "{accepted} starts of `{workflow}` were accepted, but its runs are {counts}"
    );
}

fn check_accounts(daemon: &Daemon, rounds: &[&Round]) {
    let mut accounts = BTreeMap::<&str, Vec<(String, i64)>>::new();
    for round in rounds {
        let from = accounts.entry(&round.from).or_default();
        from.push((round.transfer_id.clone(), -round.amount));
        let to = accounts.entry(&round.to).or_default();
        to.push((round.transfer_id.clone(), round.amount));
        to.push((round.deposit.clone(), round.amount));
    }
    for (account, mut expected) in accounts {
        let statement = daemon.run(account).call("statement", ());
        let mut entries: Vec<(String, i64)> = serde_json::from_value(statement).unwrap();
        entries.sort();
        expected.sort();
        assert_eq!(entries, expected, "in {account}");
    }
}

/// The till must have got each message once, and in order.
fn check_till(daemon: &Daemon, batch: &[Round]) {
    let till = daemon.run(&batch[0].till);
    till.send("slips", Value::Null);
    let numbers: Vec<u32> = batch.iter().map(|round| round.number).collect();
    assert_eq!(till.output(), json!(numbers), "in {}", till.id);
}
