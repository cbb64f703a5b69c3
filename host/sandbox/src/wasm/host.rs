//! The host's side of one instance.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand_chacha::ChaCha20Rng;
use reprise_core::guest::{Info, Invocation, Request, Response, Seed};
use reprise_core::{Failure, Limits, Time, kind};
use wasmtime::component::ResourceTable;
use wasmtime::error::Context;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use super::budget::{Account, MemoryBudget};
use super::call_error::CallError;
use super::clock::Clock;
use super::console::Console;
use super::cpu::CpuMeter;
use super::denial::Denials;
use super::http_client::HttpClient;
use super::memory::MemoryLimiter;
use super::outbound::Outbound;
use super::sampler::Sampler;
use crate::{Attempt, Grant, Secrets, Yielder};

/// One instance can have at most this many open files, streams, requests and pollables.
const MAX_RESOURCES: usize = 4096;

/// What the instance is used for.
pub enum Role {
    /// It runs a state or handler.
    Workflow(Yielder, Info),
    /// It runs steps. This holds the attempt that is in progress, if there is one.
    Step(Option<Arc<Attempt>>),
    /// It runs `describe` and `check-input`.
    Inspector,
    /// It runs `describe`, and `info` tells the guest to include JSON Schemas. The guest must not
    /// include them by default, because an older host would refuse them.
    SchemaInspector,
}

pub struct Host {
    pub role: Role,
    pub limits: Limits,
    pub meter: CpuMeter,
    pub memory: MemoryLimiter,
    pub sampler: Option<Box<Sampler>>,
    /// The deterministic clock. A step has none, and sees the real time.
    pub clock: Option<Clock>,
    pub random: ChaCha20Rng,
    pub console: Console,
    pub denials: Denials,
    pub outbound: Outbound,
    pub table: ResourceTable,
    wasi: WasiCtx,
}

impl Host {
    pub fn workflow(
        limits: Limits,
        budget: &MemoryBudget,
        yielder: Yielder,
        invocation: &Invocation,
    ) -> Self {
        let account = yielder
            .account
            .get_or_init(|| budget.account_for_workflow())
            .clone();
        let console = Console::default();
        console.print_to(yielder.printed.clone());
        let role = Role::Workflow(yielder, invocation.info.clone());
        let clock = Some(Clock::new(invocation.time));
        Self::new(
            role,
            limits,
            account,
            clock,
            invocation.seed,
            console,
            &mut WasiCtx::builder(),
        )
    }

    pub fn inspector(limits: Limits, budget: &MemoryBudget) -> Self {
        let clock = Some(Clock::new(Time::default()));
        Self::new(
            Role::Inspector,
            limits,
            budget.account_for_inspector(),
            clock,
            Seed::default(),
            Console::default(),
            &mut WasiCtx::builder(),
        )
    }

    pub fn step(
        limits: Limits,
        budget: &MemoryBudget,
        grant: Grant,
        client: HttpClient,
    ) -> wasmtime::Result<Self> {
        let mut wasi = WasiCtx::builder();
        // If two grants have the same variable or the same guest folder, the later one wins.
        let mut variables = BTreeMap::new();
        for variable in grant.env.iter().chain(&grant.secret) {
            variables.insert(&variable.name, &variable.value);
        }
        let mut mounts = BTreeMap::new();
        for mount in &grant.mount {
            mounts.insert(&mount.guest, mount);
        }

        for (name, value) in variables {
            wasi.env(name, value);
        }
        for (guest, mount) in mounts {
            let perms = if mount.read_only {
                FsPerms::ReadOnly
            } else {
                FsPerms::ReadWrite
            };
            wasi.preopened_dir(&mount.host, guest, perms)
                .with_context(|| format!("cannot mount `{}`", mount.host.display()))?;
        }
        let secrets = Secrets::new(grant.secret.iter().map(|secret| &*secret.value));
        let console = Console::masking(secrets);
        let host = Self::new(
            Role::Step(None),
            limits,
            budget.account_for_step(),
            None,
            rand::random(),
            console,
            &mut wasi,
        );
        Ok(Self {
            outbound: Outbound::new(client, grant.http),
            ..host
        })
    }

    fn new(
        role: Role,
        limits: Limits,
        account: Account,
        clock: Option<Clock>,
        seed: Seed,
        console: Console,
        wasi: &mut WasiCtxBuilder,
    ) -> Self {
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_RESOURCES);
        Self {
            wasi: wasi
                .stdout(console.stdout())
                .stderr(console.stderr())
                .build(),
            random: super::random::generator(seed),
            memory: MemoryLimiter::new(limits.memory_bytes, account),
            meter: CpuMeter::default(),
            sampler: None,
            denials: Denials::default(),
            outbound: Outbound::default(),
            role,
            limits,
            clock,
            console,
            table,
        }
    }

    pub fn is_step(&self) -> bool {
        matches!(self.role, Role::Step(_))
    }

    /// Sends a request to the run. If the request ends the turn, this also begins the next turn.
    pub async fn send(&mut self, request: Request) -> wasmtime::Result<Response> {
        let refusal = match &self.role {
            Role::Workflow(yielder, _) => {
                if let (Request::Cancel(operation), Some(clock)) = (&request, &mut self.clock) {
                    clock.end_operation(*operation, None);
                }
                let is_timer = matches!(request, Request::Timer { .. });
                let response = yielder.send_with_memory(self.memory.bytes, request).await;
                self.keep_time(&response, is_timer);
                return Ok(response);
            }
            Role::Step(_) => {
                "a step cannot start steps or timers, or use its run's channels or attributes; \
                 return a value, and do that in the workflow"
            }
            Role::Inspector | Role::SchemaInspector => {
                "`describe` and `check-input` cannot start operations or sleep; do that in a state"
            }
        };
        Err(CallError::failed(kind::INVALID, refusal))
    }

    /// Tells the guest's clock of a new turn, or of a new timer if the request was for one.
    fn keep_time(&mut self, response: &Response, is_timer: bool) {
        let Some(clock) = &mut self.clock else {
            return;
        };
        if let Response::Woken { time, by, skipped } = response {
            clock.begin_turn(*time);
            if let Ok((operation, _)) = by {
                clock.end_operation(*operation, *skipped);
            }
            self.meter.begin_turn();
        } else if let Response::Operation(timer) = response
            && is_timer
        {
            clock.start_timer(*timer);
        }
    }

    /// Prepares a failure for the store: explains denials, masks secrets and limits the size.
    pub fn prepare_failure(&mut self, failure: Failure) -> Failure {
        let explained = self.denials.explain(failure, self.is_step());
        self.console.mask(explained).bounded()
    }
}

impl WasiView for Host {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView {
            ctx: &mut self.wasi,
            table: &mut self.table,
        }
    }
}
