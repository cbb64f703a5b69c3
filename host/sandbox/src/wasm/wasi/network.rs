//! The network: HTTP from steps to granted hosts, and nothing else.

use reprise_core::kind;
use url::Url;
use wasmtime::component::{Linker, Resource};
use wasmtime::{Result, StoreContextMut};
use wasmtime_wasi_http::p2::bindings::http::outgoing_handler::Host as _;
use wasmtime_wasi_http::p2::bindings::http::types::{
    ErrorCode, FutureIncomingResponse, Host as _, HostOutgoingRequest, HostOutgoingResponse,
    IoError, Method, OutgoingRequest, OutgoingResponse,
};
use wasmtime_wasi_http::{
    Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView,
};

use super::http_client::HttpClient;
use crate::HostPattern;
use crate::wasm::host::Host;
use crate::wasm::stop::Stop;

/// The version under which wasmtime links WASI. It serves every 0.2 release.
const VERSION: &str = "0.2.12";
const HANDLER: (&str, &str) = ("http/outgoing-handler", "handle");
const TYPES: &str = "http/types";
const REQUEST_BODY: &str = "[method]outgoing-request.body";
const RESPONSE_BODY: &str = "[method]outgoing-response.body";
const SET_METHOD: &str = "[method]outgoing-request.set-method";
const ERROR_CODE: &str = "http-error-code";
/// All else in wasi:sockets needs what one of these returns.
const SOCKETS: [(&str, &str); 3] = [
    ("sockets/tcp-create-socket", "create-tcp-socket"),
    ("sockets/udp-create-socket", "create-udp-socket"),
    ("sockets/ip-name-lookup", "resolve-addresses"),
];

// The host holds these for each resource, beyond the guest's own memory.
const MOST_METHOD_BYTES: usize = 64;
const BODY_CHUNK_BYTES: usize = 64 << 10;

/// A future that wasmtime polls while a body is being transferred.
type Connection = Box<dyn Future<Output = Result<(), Error>> + Send>;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    for (interface, function) in SOCKETS {
        linker
            .instance(&full_name(interface))?
            .func_new(function, |store, _, _, _| Err(refusal(store.data())))?;
    }
    // Nothing drains a body before its request is sent, so workflow code that wrote one would wait for ever.
    let mut types = linker.instance(&full_name(TYPES))?;
    types.func_wrap(
        REQUEST_BODY,
        |mut store: StoreContextMut<'_, Host>, (request,): (Resource<OutgoingRequest>,)| {
            Ok((HostOutgoingRequest::body(
                &mut http_of_step(store.data_mut())?,
                request,
            )?,))
        },
    )?;
    types.func_wrap(
        RESPONSE_BODY,
        |mut store: StoreContextMut<'_, Host>, (reply,): (Resource<OutgoingResponse>,)| {
            Ok((HostOutgoingResponse::body(
                &mut http_of_step(store.data_mut())?,
                reply,
            )?,))
        },
    )?;
    types.func_wrap(SET_METHOD, set_method)?;
    types.func_wrap(ERROR_CODE, error_code)?;
    linker
        .instance(&full_name(HANDLER.0))?
        .func_wrap(HANDLER.1, handle)
}

fn http_of_step(host: &mut Host) -> Result<WasiHttpCtxView<'_>> {
    if host.is_step() {
        Ok(host.http())
    } else {
        Err(refusal(host))
    }
}

fn set_method(
    mut store: StoreContextMut<'_, Host>,
    (request, method): (Resource<OutgoingRequest>, Method),
) -> Result<(Result<(), ()>,)> {
    match &method {
        Method::Other(name) if name.len() > MOST_METHOD_BYTES => Ok((Err(()),)),
        _ => Ok((store.data_mut().http().set_method(request, method)?,)),
    }
}

/// Before 48.0.12, wasmtime finds no code in the errors of a response's body.
fn error_code(
    mut store: StoreContextMut<'_, Host>,
    (error,): (Resource<IoError>,),
) -> Result<(Option<ErrorCode>,)> {
    let mut http = store.data_mut().http();
    Ok((match http.table.get(&error)?.downcast_ref() {
        Some(Error::ConnectionReadTimeout) => Some(ErrorCode::ConnectionReadTimeout),
        Some(Error::InternalError(text)) => Some(ErrorCode::InternalError(text.clone())),
        _ => http.http_error_code(error)?,
    },))
}

fn full_name(interface: &str) -> String {
    format!("wasi:{interface}@{VERSION}")
}

fn refusal(host: &Host) -> wasmtime::Error {
    let message = if host.is_step() {
        "a step in WebAssembly may not open sockets. For HTTP, use the SDK's HTTP client, and allow the host with \
         `--allow-http HOST`. For any other library, make the step native: in Python, add `steps = \"native\"` under \
         `[tool.reprise]` in pyproject.toml; in Rust, write `#[step(native)]`"
    } else {
        "workflow code may not use the network; use a step for that"
    };
    Stop::failed(kind::DENIED, message)
}

fn handle(
    mut store: StoreContextMut<'_, Host>,
    (request, options): (Resource<OutgoingRequest>, Option<Resource<RequestOptions>>),
) -> Result<(Result<Resource<FutureIncomingResponse>, ErrorCode>,)> {
    let host = store.data_mut();
    let handled = http_of_step(host)?.handle(request, options);
    if let Some(authority) = host.outbound.gate.refused.take() {
        host.denials.host(authority);
    }
    Ok((match handled {
        Ok(response) => Ok(response),
        Err(error) => Err(error.downcast()?),
    },))
}

/// One instance's way out. By default it allows no host.
#[derive(Default)]
pub struct Outbound {
    context: WasiHttpCtx,
    gate: Gate,
}

#[derive(Default)]
struct Gate {
    client: HttpClient,
    allowed: Vec<HostPattern>,
    refused: Option<String>,
}

impl Outbound {
    pub fn new(client: HttpClient, allowed: Vec<HostPattern>) -> Self {
        Self {
            context: WasiHttpCtx::new(),
            gate: Gate {
                client,
                allowed,
                refused: None,
            },
        }
    }
}

impl Gate {
    /// The request goes to the very URL that was checked, so that two parsers cannot disagree about its host.
    fn admit(&mut self, uri: &http::Uri) -> Result<Url, Error> {
        let url = Url::parse(&uri.to_string()).map_err(|_| Error::HttpRequestUriInvalid)?;
        if self.allowed.iter().any(|pattern| pattern.allows(&url)) {
            return Ok(url);
        }
        self.refused = url
            .host()
            .zip(url.port_or_known_default())
            .map(|(host, port)| format!("{host}:{port}"));
        Err(Error::HttpRequestDenied)
    }
}

impl WasiHttpHooks for Gate {
    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        BODY_CHUNK_BYTES
    }

    fn send_request(
        &mut self,
        request: http::Request<WasiBody>,
        options: Option<RequestOptions>,
        _: Connection,
    ) -> Box<dyn Future<Output = Result<(http::Response<WasiBody>, Connection), Error>> + Send> {
        let (client, url) = (self.client.clone(), self.admit(request.uri()));
        Box::new(async move {
            let options = options.unwrap_or_default();
            let response = client.send(url?, request, options).await?;
            // The client drives its own connections, so wasmtime has nothing to poll.
            let connection: Connection = Box::new(async { Ok(()) });
            Ok((response, connection))
        })
    }
}

impl WasiHttpView for Host {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            hooks: &mut self.outbound.gate,
            ctx: &mut self.outbound.context,
            table: &mut self.table,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// If this fails after an upgrade of wasmtime, raise `VERSION`.
    #[test]
    fn each_guard_replaces_a_function_that_wasmtime_links() {
        let mut linker = Linker::new(&wasmtime::Engine::default());
        crate::wasm::wasi::link_stock(&mut linker).unwrap();
        let types =
            [REQUEST_BODY, RESPONSE_BODY, SET_METHOD, ERROR_CODE].map(|function| (TYPES, function));
        for (interface, function) in SOCKETS.into_iter().chain([HANDLER]).chain(types) {
            let added = linker
                .instance(&full_name(interface))
                .unwrap()
                .func_new(function, |_, _, _, _| Ok(()));
            assert!(
                added.unwrap_err().to_string().contains("defined twice"),
                "{function}"
            );
        }
    }
}
