//! The host's side of one instance.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand_chacha::ChaCha20Rng;
use reprise_core::guest::{Info, Invocation, Request, Response, Seed};
use reprise_core::{Failure, Limits, Time, kind};
use wasmtime::component::ResourceTable;
use wasmtime::error::Context;
use wasmtime_wasi::{FsPerms, WasiCtx, WasiCtxBuilder, WasiCtxView, WasiView};

use super::cpu::Meter;
use super::denial::Denials;
use super::memory::Memory;
use super::sampler::Sampler;
use super::stop::Stop;
use super::wasi::{Clock, Console, HttpClient, Outbound};
use crate::{Attempt, Grant, Secrets, Yielder};

/// Open files, streams, requests and pollables in one instance.
const MOST_RESOURCES: usize = 4096;

/// What the instance is there for.
pub enum Role {
    /// A state or handler.
    Workflow(Yielder, Info),
    /// Holds the attempt while there is one.
    Step(Option<Arc<Attempt>>),
    /// `describe` and `check-input`.
    Inspector,
    /// `describe`, which `info` then asks to include JSON Schemas. An older host would refuse those.
    SchemaInspector,
}

pub struct Host {
    pub role: Role,
    pub limits: Limits,
    pub meter: Meter,
    pub memory: Memory,
    pub sampler: Option<Box<Sampler>>,
    /// A step has none, and sees the real time.
    pub clock: Option<Clock>,
    pub random: ChaCha20Rng,
    pub console: Console,
    pub denials: Denials,
    pub outbound: Outbound,
    pub table: ResourceTable,
    wasi: WasiCtx,
}

impl Host {
    pub fn workflow(limits: Limits, yielder: Yielder, invocation: &Invocation) -> Self {
        let console = Console::default();
        console.print_to(yielder.printed.clone());
        let role = Role::Workflow(yielder, invocation.info.clone());
        let clock = Some(Clock::new(invocation.time));
        Self::new(
            role,
            limits,
            clock,
            invocation.seed,
            console,
            &mut WasiCtx::builder(),
        )
    }

    pub fn inspector(limits: Limits) -> Self {
        let clock = Some(Clock::new(Time::default()));
        Self::new(
            Role::Inspector,
            limits,
            clock,
            Seed::default(),
            Console::default(),
            &mut WasiCtx::builder(),
        )
    }

    pub fn step(limits: Limits, grant: Grant, client: HttpClient) -> wasmtime::Result<Self> {
        let mut wasi = WasiCtx::builder();
        // Of two grants with one name or one guest folder, the later holds.
        let variables = grant
            .env
            .iter()
            .chain(&grant.secret)
            .map(|variable| (&variable.name, &variable.value));
        wasi.envs(&Vec::from_iter(BTreeMap::from_iter(variables)));
        for (guest, mount) in
            BTreeMap::from_iter(grant.mount.iter().map(|mount| (&mount.guest, mount)))
        {
            let perms = if mount.read_only {
                FsPerms::ReadOnly
            } else {
                FsPerms::ReadWrite
            };
            wasi.preopened_dir(&mount.host, guest, perms)
                .with_context(|| format!("cannot mount `{}`", mount.host.display()))?;
        }
        let console = Console::masking(Secrets::new(
            grant.secret.iter().map(|secret| &*secret.value),
        ));
        let host = Self::new(
            Role::Step(None),
            limits,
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
        clock: Option<Clock>,
        seed: Seed,
        console: Console,
        wasi: &mut WasiCtxBuilder,
    ) -> Self {
        let mut table = ResourceTable::new();
        table.set_max_capacity(MOST_RESOURCES);
        Self {
            wasi: wasi
                .stdout(console.stdout())
                .stderr(console.stderr())
                .build(),
            random: super::wasi::generator(seed),
            memory: Memory::new(limits.memory_bytes),
            meter: Meter::default(),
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

    /// Puts a request to the run. If it ends the turn, this begins the next.
    pub async fn send(&mut self, request: Request) -> wasmtime::Result<Response> {
        let refusal = match &self.role {
            Role::Workflow(yielder, _) => {
                let response = yielder.send_with_memory(self.memory.bytes, request).await;
                if let (Response::Woken { time, .. }, Some(clock)) = (&response, &mut self.clock) {
                    clock.begin_turn(*time);
                    self.meter.begin_turn();
                }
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
        Err(Stop::failed(kind::INVALID, refusal))
    }

    /// Makes a failure fit to store: explained, free of secrets and bounded.
    pub fn report(&mut self, failure: Failure) -> Failure {
        self.console
            .mask(self.denials.explain(failure, self.is_step()))
            .bounded()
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
