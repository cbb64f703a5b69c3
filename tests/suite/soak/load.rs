//! Clients that write at a steady rate, and remember what was accepted.
//!
//! The workflows are in `tests/guest/src/cluster.rs`, and `payment` is in `tests/native-guest`.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{mem, thread};

use reprise_tests::{Daemon, Reply, Request, Value, eventually, json, wait_until};

const CLIENTS: usize = 3;
/// A client begins at most one round in this time.
const ROUND_INTERVAL: Duration = Duration::from_secs(1);
/// After this long, a client sends its request to the next daemon.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
/// After this many rounds, a client moves to new accounts and a new till. So no history or
/// attribute grows with the length of the test.
pub const ROUNDS_PER_BATCH: u32 = 100;
/// The accounts of a batch, which all clients share.
const ACCOUNTS: u32 = 5;

/// Four accepted writes: a transfer between two accounts, an update that makes a deposit, a
/// message with the round's number to a till, and a payment with two native steps.
pub struct Round {
    pub number: u32,
    pub amount: i64,
    pub from: String,
    pub to: String,
    pub transfer_id: String,
    /// The name of the entry in the account `to`.
    pub deposit: String,
    pub till: String,
    pub payment_id: String,
}

/// What one client has done.
#[derive(Default)]
pub struct ClientLog {
    pub rounds: Vec<Round>,
    /// Payments that the daemons refused, as they should.
    pub refused: usize,
    /// Requests that were sent again after a 503, a timeout or a broken connection.
    pub repeated_requests: usize,
}

#[derive(Default)]
pub struct Load {
    rounds: [AtomicU32; CLIENTS],
    longest_wait: Mutex<Duration>,
    is_stopping: AtomicBool,
    /// Set by a thread that has panicked, so that the others stop waiting.
    has_failed: AtomicBool,
}

impl Load {
    /// Keeps the clients at work from before `faults` until after it.
    pub fn run(daemons: &[Daemon], faults: impl FnOnce(&Self)) -> Vec<ClientLog> {
        let load = &Self::default();
        thread::scope(|scope| {
            let spawn = |index| {
                let client = Client {
                    load,
                    daemons,
                    index,
                    next_daemon: index,
                    log: ClientLog::default(),
                };
                scope.spawn(move || load.fail_together(|| client.work()))
            };
            let clients: Vec<_> = (0..CLIENTS).map(spawn).collect();
            load.fail_together(|| {
                load.await_service();
                faults(load);
            });
            load.is_stopping.store(true, Relaxed);
            let logs = clients.into_iter().map(|client| client.join().unwrap());
            logs.collect()
        })
    }

    /// Waits until each client has finished a round. Returns the longest time that a write has
    /// taken to be accepted since the last call.
    pub fn await_service(&self) -> Duration {
        let rounds = || {
            self.assert_no_failure();
            self.rounds.each_ref().map(|rounds| rounds.load(Relaxed))
        };
        let before = rounds();
        wait_until("each client to finish a round", rounds, |now| {
            now.iter().zip(&before).all(|(now, before)| now > before)
        });
        mem::take(&mut self.longest_wait.lock().unwrap())
    }

    fn fail_together<T>(&self, work: impl FnOnce() -> T) -> T {
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            self.has_failed.store(true, Relaxed);
            resume_unwind(panic)
        })
    }

    fn assert_no_failure(&self) {
        assert!(!self.has_failed.load(Relaxed), "another thread has failed");
    }
}

struct Client<'a> {
    load: &'a Load,
    daemons: &'a [Daemon],
    index: usize,
    next_daemon: usize,
    log: ClientLog,
}

impl<'a> Client<'a> {
    fn work(mut self) -> ClientLog {
        let mut number = 0;
        while !self.load.is_stopping.load(Relaxed) {
            let began = Instant::now();
            if number % ROUNDS_PER_BATCH == 0 {
                self.open_accounts(number);
            }
            let round = self.do_round(number);
            self.log.rounds.push(round);
            number += 1;
            self.load.rounds[self.index].store(number, Relaxed);
            thread::sleep(ROUND_INTERVAL.saturating_sub(began.elapsed()));
        }
        self.log
    }

    fn open_accounts(&mut self, round: u32) {
        for offset in 0..ACCOUNTS {
            let id = account(round, offset);
            let open = |daemon: &'a Daemon| daemon.run(&id).put(json!({"workflow": "account"}));
            self.send(&format!("open-{}", self.index), open).expect(200);
        }
    }

    fn do_round(&mut self, number: u32) -> Round {
        let index = self.index;
        let key = |kind: &str| format!("{kind}-{index}-{number}");
        let amount = i64::from(number) + 1;
        let from = account(number, index as u32);
        let to = account(number, index as u32 + 1 + number % (ACCOUNTS - 1));

        // These starts have no id of their own, so one that took effect twice would make two runs.
        let input = json!({"from": from, "to": to, "amount": amount});
        let transfer = self.start(&key("transfer"), "transfer", input);
        let payment = self.start(&key("payment"), "payment", json!(amount));

        let deposit = key("deposit");
        let entry = json!({"transfer": deposit, "amount": amount});
        self.send(&deposit, |daemon| {
            daemon.run(&to).post("/handlers/enter").json(entry.clone())
        })
        .expect(200);

        let till = format!("till-{}-{index}", number / ROUNDS_PER_BATCH);
        self.send(&key("message"), |daemon| {
            let message = daemon.run(&till).post("/channels/slips").json(number);
            message.query("create", "till")
        })
        .expect(200);

        // Another amount under the key of an earlier payment must never reach the ledger.
        if number % 5 == 4 {
            let used_key = format!("payment-{index}-{}", number / 2);
            self.start(&used_key, "payment", json!(-1)).expect(409);
            self.log.refused += 1;
        }

        Round {
            number,
            amount,
            from,
            to,
            transfer_id: run_id(transfer),
            deposit,
            till,
            payment_id: run_id(payment),
        }
    }

    fn start(&mut self, key: &str, workflow: &str, input: Value) -> Reply {
        let start = json!({"workflow": workflow, "input": input});
        self.send(key, |daemon| daemon.post("/v1/runs").json(start.clone()))
    }

    /// Tries the daemons in turn, as a load balancer would, until one accepts or refuses.
    fn send(&mut self, key: &str, request: impl Fn(&'a Daemon) -> Request<'a>) -> Reply {
        let began = Instant::now();
        let reply = eventually(&format!("a reply to `{key}`"), || {
            self.load.assert_no_failure();
            let daemon = &self.daemons[self.next_daemon];
            self.next_daemon = (self.next_daemon + 1) % self.daemons.len();
            daemon.url().ok_or("the daemon is stopped")?;
            let request = request(daemon).header("idempotency-key", key);
            let error = match request.timeout(REQUEST_TIMEOUT).send_once() {
                Ok(reply) if reply.status == 503 => reply.text,
                Ok(reply) => return Ok(reply),
                Err(error) => error,
            };
            self.log.repeated_requests += 1;
            Err(error)
        });
        let mut longest = self.load.longest_wait.lock().unwrap();
        *longest = began.elapsed().max(*longest);
        reply
    }
}

fn account(round: u32, offset: u32) -> String {
    let batch = round / ROUNDS_PER_BATCH;
    format!("account-{batch}-{}", (round + offset) % ACCOUNTS)
}

fn run_id(start: Reply) -> String {
    start.expect(200).json()["id"].as_str().unwrap().into()
}
