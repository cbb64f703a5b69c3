//! The outside system that the native steps change. Each attempt appends a line to a file. As at a
//! payment provider, attempts with the same idempotency key make one entry.

use std::collections::HashMap;

use reprise_tests::{Rig, Value, json};

/// What the attempts with one idempotency key have done.
struct Entry {
    effect: Value,
    /// What each attempt returned.
    receipts: Vec<Value>,
}

pub struct Ledger {
    /// By run, in the order of their first attempts.
    entries: HashMap<String, Vec<Entry>>,
    pub repeated_attempts: usize,
}

impl Ledger {
    pub fn read(rig: &Rig) -> Self {
        let mut by_key = HashMap::<String, usize>::new();
        let mut in_order = Vec::<Entry>::new();
        let lines = rig.files.lines("ledger");
        for line in &lines {
            let attempt: Value = serde_json::from_str(line).unwrap();
            let key = attempt["key"].as_str().unwrap();
            let index = *by_key.entry(key.into()).or_insert(in_order.len());
            if index == in_order.len() {
                in_order.push(Entry {
                    effect: attempt["effect"].clone(),
                    receipts: Vec::new(),
                });
            }
            let entry = &mut in_order[index];
            assert_eq!(entry.effect, attempt["effect"], "under the key {key}");
            entry.receipts.push(attempt["receipt"].clone());
        }

        let mut entries = HashMap::<String, Vec<Entry>>::new();
        for entry in in_order {
            let run = entry.effect["run"].as_str().unwrap();
            entries.entry(run.into()).or_default().push(entry);
        }
        Self {
            entries,
            repeated_attempts: lines.len() - by_key.len(),
        }
    }

    /// Checks that a payment was charged once and then settled once, and removes its entries.
    /// `receipts` is the run's output: the result that it recorded for each of the two steps.
    pub fn check_off(&mut self, run: &str, amount: i64, receipts: &[Value]) {
        let entries = self.entries.remove(run).unwrap_or_default();
        let effects: Vec<_> = entries.iter().map(|entry| &entry.effect).collect();
        let charge = json!({"run": run, "entry": "charge", "amount": amount, "after": null});
        let settle = json!({"run": run, "entry": "settle", "amount": amount, "after": receipts[0]});
        assert_eq!(effects, [&charge, &settle], "in the ledger");
        for (entry, receipt) in entries.iter().zip(receipts) {
            assert!(
                entry.receipts.contains(receipt),
                "run {run} recorded {receipt}, which no attempt returned"
            );
        }
    }

    pub fn assert_empty(&self) {
        let runs: Vec<_> = self.entries.keys().collect();
        assert!(
            runs.is_empty(),
            "the ledger has payments that were never accepted: {runs:?}"
        );
    }
}
