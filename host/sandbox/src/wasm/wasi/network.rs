//! The network. Steps may send HTTP requests to granted hosts, and everything else is denied.

use reprise_core::kind;

use wasmtime::component::{Linker, Resource};
use wasmtime::{Result, StoreContextMut};
use wasmtime_wasi_http::p2::bindings::http::outgoing_handler::Host as _;
use wasmtime_wasi_http::p2::bindings::http::types::{
    ErrorCode, FutureIncomingResponse, Host as _, HostOutgoingRequest, HostOutgoingResponse,
    IoError, Method, OutgoingBody, OutgoingRequest, OutgoingResponse,
};
use wasmtime_wasi_http::{Error, RequestOptions, WasiHttpCtxView, WasiHttpView};

use crate::wasm::call_error::CallError;
use crate::wasm::host::Host;

/// The version under which wasmtime links WASI. That version also satisfies the imports of every
/// other 0.2 release.
const VERSION: &str = "0.2.12";
const HANDLER: &str = "http/outgoing-handler";
const HANDLE: &str = "handle";
const TYPES: &str = "http/types";
const REQUEST_BODY: &str = "[method]outgoing-request.body";
const RESPONSE_BODY: &str = "[method]outgoing-response.body";
const SET_METHOD: &str = "[method]outgoing-request.set-method";
const ERROR_CODE: &str = "http-error-code";
/// Pairs of interface and function. Every other function in wasi:sockets needs a resource that one
/// of these returns, so denying these is enough.
const SOCKETS: [(&str, &str); 3] = [
    ("sockets/tcp-create-socket", "create-tcp-socket"),
    ("sockets/udp-create-socket", "create-udp-socket"),
    ("sockets/ip-name-lookup", "resolve-addresses"),
];

/// This limits what the host stores for each request, which is not part of the guest's own memory.
const MAX_METHOD_BYTES: usize = 64;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    for (interface, function) in SOCKETS {
        linker
            .instance(&full_name(interface))?
            .func_new(function, |store, _, _, _| Err(network_denied(store.data())))?;
    }
    // Nothing reads a body before its request is sent, so workflow code that wrote a body would
    // block forever.
    let mut types = linker.instance(&full_name(TYPES))?;
    types.func_wrap(REQUEST_BODY, request_body)?;
    types.func_wrap(RESPONSE_BODY, response_body)?;
    types.func_wrap(SET_METHOD, set_method)?;
    types.func_wrap(ERROR_CODE, error_code)?;
    linker
        .instance(&full_name(HANDLER))?
        .func_wrap(HANDLE, handle)
}

fn request_body(
    mut store: StoreContextMut<'_, Host>,
    (request,): (Resource<OutgoingRequest>,),
) -> Result<(Result<Resource<OutgoingBody>, ()>,)> {
    let mut http = http_of_step(store.data_mut())?;
    Ok((HostOutgoingRequest::body(&mut http, request)?,))
}

fn response_body(
    mut store: StoreContextMut<'_, Host>,
    (response,): (Resource<OutgoingResponse>,),
) -> Result<(Result<Resource<OutgoingBody>, ()>,)> {
    let mut http = http_of_step(store.data_mut())?;
    Ok((HostOutgoingResponse::body(&mut http, response)?,))
}

/// Returns the HTTP context, or a denial if the instance does not run a step.
fn http_of_step(host: &mut Host) -> Result<WasiHttpCtxView<'_>> {
    if host.is_step() {
        Ok(host.http())
    } else {
        Err(network_denied(host))
    }
}

fn set_method(
    mut store: StoreContextMut<'_, Host>,
    (request, method): (Resource<OutgoingRequest>, Method),
) -> Result<(Result<(), ()>,)> {
    if let Method::Other(name) = &method
        && name.len() > MAX_METHOD_BYTES
    {
        return Ok((Err(()),));
    }
    Ok((store.data_mut().http().set_method(request, method)?,))
}

/// Before 48.0.12, wasmtime finds no code in the errors of a response's body.
fn error_code(
    mut store: StoreContextMut<'_, Host>,
    (error,): (Resource<IoError>,),
) -> Result<(Option<ErrorCode>,)> {
    let mut http = store.data_mut().http();
    let code = match http.table.get(&error)?.downcast_ref() {
        Some(Error::ConnectionReadTimeout) => Some(ErrorCode::ConnectionReadTimeout),
        Some(Error::InternalError(text)) => Some(ErrorCode::InternalError(text.clone())),
        _ => http.http_error_code(error)?,
    };
    Ok((code,))
}

fn full_name(interface: &str) -> String {
    format!("wasi:{interface}@{VERSION}")
}

fn network_denied(host: &Host) -> wasmtime::Error {
    let message = if host.is_step() {
        "a step in WebAssembly may not open sockets. For HTTP, use the SDK's HTTP client, and \
         allow the host with `--allow-http HOST`. For any other library, make the step native: in \
         Python, add `steps = \"native\"` under `[tool.reprise]` in pyproject.toml; in Rust, write \
         `#[step(native)]`"
    } else {
        "workflow code may not use the network; use a step for that"
    };
    CallError::failed(kind::DENIED, message)
}

fn handle(
    mut store: StoreContextMut<'_, Host>,
    (request, options): (Resource<OutgoingRequest>, Option<Resource<RequestOptions>>),
) -> Result<(Result<Resource<FutureIncomingResponse>, ErrorCode>,)> {
    let host = store.data_mut();
    let handled = http_of_step(host)?.handle(request, options);
    if let Some(authority) = host.outbound.filter.denied.take() {
        host.denials.record_host(authority);
    }
    let result = match handled {
        Ok(response) => Ok(response),
        Err(error) => Err(error.downcast()?),
    };
    Ok((result,))
}

impl WasiHttpView for Host {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView {
            hooks: &mut self.outbound.filter,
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
        crate::wasm::wasi::link_defaults(&mut linker).unwrap();
        let types =
            [REQUEST_BODY, RESPONSE_BODY, SET_METHOD, ERROR_CODE].map(|function| (TYPES, function));
        for (interface, function) in SOCKETS.into_iter().chain([(HANDLER, HANDLE)]).chain(types) {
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
