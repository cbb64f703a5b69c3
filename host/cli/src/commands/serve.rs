//! `reprise serve`.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use reprise_api::Tls;
use reprise_core::Duration;
use url::Url;

use crate::config::{Flags, Settings, parse_url};
use crate::signals::Signals;
use crate::telemetry::{LogFormat, Telemetry};
use crate::{host, output};

#[derive(clap::Args)]
pub struct Serve {
    /// Where to listen. Beyond loopback, this needs a token [default: 127.0.0.1:7420]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// The URL at which clients and other daemons reach this one
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    advertise: Option<Url>,
    /// How many partitions a new store has [default: 1]
    #[arg(long, value_name = "N")]
    partitions: Option<NonZeroU32>,
    /// How long a dead daemon's partitions wait for another, on a bucket
    #[arg(long, value_name = "DURATION")]
    lease: Option<Duration>,
    /// The most WebAssembly instances that live at once
    #[arg(long, value_name = "N")]
    instances: Option<u32>,
    /// Rebuild workflow code by replay at every turn, to test that it survives a restart anywhere
    #[arg(long)]
    replay_every_turn: bool,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_certificate: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_certificate")]
    tls_key: Option<PathBuf>,
    /// How to write logs to stderr. RUST_LOG chooses which
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    log_format: Option<LogFormat>,
    /// Send traces to this collector, as OTLP over HTTP
    #[arg(long, value_name = "URL", value_parser = parse_url)]
    otlp_endpoint: Option<Url>,
}

impl Serve {
    pub async fn run(self, flags: Flags) -> Result<()> {
        ensure!(
            flags.server.is_none(),
            "`serve` takes a --store, not a --server; to choose its address, give --listen"
        );
        let mut settings = Settings::load(flags)?;
        self.apply_to(&mut settings);
        let telemetry = Telemetry::for_daemon(settings.log_format, settings.otlp_endpoint.as_ref())?;
        let mut signals = Signals::catch()?;
        let Ok(started) = signals.interrupt(host::start_daemon(&settings)).await else { return Ok(()) };
        let daemon = started?;
        output::progress(format!("listening on {}", daemon.address()).into());

        let ended = tokio::select! {
            ended = daemon.engine().stopped() => ended,
            _ = signals.next() => Ok(()),
        };
        tracing::info!("shutting down");
        let shut_down = async {
            daemon.shut_down().await;
            telemetry.flush().await;
        };
        signals.interrupt(shut_down).await?;
        Ok(ended?)
    }

    fn apply_to(self, settings: &mut Settings) {
        let tls = self.tls_certificate.zip(self.tls_key).map(|(certificate, key)| Tls { certificate, key });
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.advertise = self.advertise.or(settings.advertise.take());
        settings.partitions = self.partitions.map(u32::from).or(settings.partitions);
        settings.lease = self.lease.unwrap_or(settings.lease);
        settings.instances = self.instances.unwrap_or(settings.instances);
        settings.replay_every_turn = self.replay_every_turn;
        settings.tls = tls.or(settings.tls.take());
        settings.log_format = self.log_format.unwrap_or(settings.log_format);
        settings.otlp_endpoint = self.otlp_endpoint.or(settings.otlp_endpoint.take());
    }
}
