//! A load whose every effect can be counted afterwards. `tests/guest/src/cluster.rs` is the other
//! half.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crate::{Daemon, Reply, Request, Rig, Value, eventually, items, json, texts, wait_until};

const ACCOUNTS: u32 = 10;
const TELLERS: usize = 6;

pub struct Bank<'a> {
    daemons: &'a [Daemon],
    is_closing: AtomicBool,
    rounds: [AtomicU32; TELLERS],
}

/// One that a daemon has accepted.
struct Transfer {
    id: String,
    from: String,
    to: String,
    amount: i64,
}

fn account(number: u32) -> String {
    format!("account-{}", number % ACCOUNTS)
}

impl<'a> Bank<'a> {
    /// Keeps tellers at work from before `trouble` until after it, and then audits the books and
    /// the store.
    pub fn survives(rig: &Rig, daemons: &'a [Daemon], trouble: impl FnOnce()) {
        for number in 0..ACCOUNTS {
            daemons[0].start(&account(number), "account", ());
        }
        let bank = &Self {
            daemons,
            is_closing: false.into(),
            rounds: Default::default(),
        };
        let transfers: Vec<Transfer> = thread::scope(|scope| {
            let tellers: Vec<_> = (0..TELLERS)
                .map(|teller| scope.spawn(move || bank.work(teller)))
                .collect();
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                bank.does_business();
                trouble();
                bank.does_business();
            }));
            bank.is_closing.store(true, Relaxed);
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
            tellers
                .into_iter()
                .flat_map(|teller| teller.join().unwrap())
                .collect()
        });
        bank.audit(&transfers);
        rig.cli(&["verify"]).succeeds();
        eprintln!(
            "{} transfers and as many messages took effect once each",
            transfers.len()
        );
    }

    /// Waits until every teller has done a whole new round.
    fn does_business(&self) {
        let rounds = || self.rounds.each_ref().map(|rounds| rounds.load(Relaxed));
        let before = rounds();
        wait_until("the tellers to get on", rounds, |now| {
            now.iter()
                .zip(before)
                .all(|(now, before)| *now > before + 1)
        });
    }

    /// In each round a teller starts a transfer, and sends the round's number to its till.
    fn work(&self, teller: usize) -> Vec<Transfer> {
        let till = format!("till-{teller}");
        let mut transfers = Vec::new();
        for round in (0..).take_while(|_| !self.is_closing.load(Relaxed)) {
            let from = round * 7 + teller as u32;
            let (from, to, amount) = (
                account(from),
                account(from + 1 + round % (ACCOUNTS - 1)),
                i64::from(round) + 1,
            );
            // With no id of its own, a start that took effect twice would make two runs.
            let start = json!({"workflow": "transfer", "input": {"from": from, "to": to, "amount": amount}});
            let run = self.insist(teller, &format!("start-{teller}-{round}"), |daemon| {
                daemon
                    .post("/v1/runs")
                    .query("wait", "1s")
                    .json(start.clone())
            });
            transfers.push(Transfer {
                id: run["id"].as_str().unwrap().into(),
                from,
                to,
                amount,
            });
            self.insist(teller, &format!("slip-{round}"), |daemon| {
                daemon
                    .run(&till)
                    .post("/channels/slips")
                    .query("create", "till")
                    .json(round)
            });
            self.rounds[teller].fetch_add(1, Relaxed);
            thread::sleep(Duration::from_millis(100));
        }
        transfers
    }

    /// Tries the teller's own daemon, and then each in turn, until one accepts the request.
    fn insist(
        &self,
        teller: usize,
        key: &str,
        request: impl Fn(&'a Daemon) -> Request<'a>,
    ) -> Value {
        let mut daemons = self.daemons.iter().cycle().skip(teller);
        eventually(key, || {
            match request(daemons.next().unwrap())
                .header("idempotency-key", key)
                .send_once()?
            {
                Reply {
                    status: 503, text, ..
                } => Err(text),
                reply => Ok(reply.expect(200).json()),
            }
        })
    }

    fn audit(&self, transfers: &[Transfer]) {
        let daemon = &self.daemons[0];
        let mut expected = BTreeMap::<&str, Vec<(String, i64)>>::new();
        for Transfer {
            id,
            from,
            to,
            amount,
        } in transfers
        {
            daemon.run(id).output();
            expected
                .entry(from)
                .or_default()
                .push((id.clone(), -amount));
            expected.entry(to).or_default().push((id.clone(), *amount));
        }
        let workflows = texts(&daemon.list(""), "workflow");
        assert_eq!(
            workflows.iter().filter(|name| *name == "transfer").count(),
            transfers.len()
        );

        let mut total = 0;
        for account in (0..ACCOUNTS).map(account) {
            let statement = daemon.run(&account).call("statement", ());
            let mut entries: Vec<(String, i64)> = serde_json::from_value(statement).unwrap();
            let mut expected = expected.remove(account.as_str()).unwrap_or_default();
            entries.sort();
            expected.sort();
            assert_eq!(entries, expected, "in {account}");
            total += entries.iter().map(|(_, amount)| amount).sum::<i64>();
        }
        assert_eq!(total, 0);

        for (teller, rounds) in self.rounds.iter().enumerate() {
            let till = daemon.run(&format!("till-{teller}"));
            till.send("slips", ());
            assert_eq!(
                items(&till.output()),
                Vec::from_iter(0..rounds.load(Relaxed))
            );
        }
    }
}
