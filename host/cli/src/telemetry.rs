//! The host's own logs and traces.

use anyhow::{Context as _, Result};
use opentelemetry::trace::TracerProvider as _;
use opentelemetry_otlp::{SpanExporter, WithExportConfig as _};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SdkTracerProvider;
use serde::Deserialize;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{EnvFilter, Layer, Registry, fmt};
use url::Url;

const DAEMON_FILTER: &str = "warn,reprise=info";
/// The spans of turns and steps are at the debug level, so that they cost nothing unless traces are
/// sent.
const TRACE_FILTER: &str = "reprise=debug";
const COMMAND_FILTER: &str = "reprise=warn";

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Holds the traces that have not been sent yet.
pub struct Telemetry(Option<SdkTracerProvider>);

impl Telemetry {
    pub fn for_daemon(format: LogFormat, otlp_endpoint: Option<&Url>) -> Result<Self> {
        let provider = otlp_endpoint.map(tracer_provider).transpose()?;
        let traces = provider.as_ref().map(|provider| {
            let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("reprise"));
            layer.with_filter(EnvFilter::new(TRACE_FILTER))
        });
        tracing_subscriber::registry()
            .with(logs(format, DAEMON_FILTER))
            .with(traces)
            .try_init()?;
        Ok(Self(provider))
    }

    pub async fn flush(self) {
        let Some(provider) = self.0 else { return };
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || provider.shutdown()).await {
            tracing::warn!("cannot send the last traces: {error}");
        }
    }
}

/// Logs only warnings and errors. This is for commands that may run a temporary daemon.
pub fn log_warnings(format: LogFormat) -> Result<()> {
    Ok(tracing_subscriber::registry()
        .with(logs(format, COMMAND_FILTER))
        .try_init()?)
}

fn logs(format: LogFormat, default_filter: &str) -> impl Layer<Registry> {
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default_filter));
    // Reporting a failed write would panic if stderr is a closed pipe.
    let layer = fmt::layer()
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    let layer = match format {
        LogFormat::Text => layer
            .with_target(false)
            .with_ansi(console::colors_enabled_stderr())
            .boxed(),
        LogFormat::Json => layer.json().flatten_event(true).boxed(),
    };
    layer.with_filter(filter)
}

fn tracer_provider(endpoint: &Url) -> Result<SdkTracerProvider> {
    let endpoint = if endpoint.path() == "/" {
        endpoint.join("v1/traces")?
    } else {
        endpoint.clone()
    };
    let exporter = SpanExporter::builder()
        .with_http()
        .with_endpoint(endpoint.as_str())
        .build();
    let exporter = exporter.with_context(|| format!("cannot send traces to {endpoint}"))?;
    let resource = Resource::builder().with_service_name("reprise").build();
    Ok(SdkTracerProvider::builder()
        .with_resource(resource)
        .with_batch_exporter(exporter)
        .build())
}
