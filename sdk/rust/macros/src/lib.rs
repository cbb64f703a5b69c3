//! The attributes of the `reprise` crate.
//!
//! Each one splits a function in two. The body is registered for the host to call. The name goes to
//! a function with the same parameters, which describes a call to that body.

mod channels;
mod encode;
mod expand;
mod function;
mod options;
mod signature;

use proc_macro::TokenStream;

use crate::function::Function;

/// A function with side effects. Calling it gives a `Step`.
///
/// `name` renames it. Any other option is a method of `Step`, and sets a default: `#[step(retries =
/// 5)]`. Several parameters travel as one object, under their names.
///
/// With `native`, it runs in an ordinary process, with any crate and no sandbox, and it may be
/// `async`.
#[proc_macro_attribute]
pub fn step(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::step, options, item)
}

/// A workflow, and its first state. Calling it gives a `Child`.
///
/// Options: `name`, `form = SCHEMA`, `search = [(ATTRIBUTE, Search::Keyword)]`, `channels =
/// [CHANNEL]`, and those of a state. The host refuses a message that does not fit a listed channel.
#[proc_macro_attribute]
pub fn workflow(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::workflow, options, item)
}

/// The constructor of a workflow that lives on in its handlers. It has the options of a workflow.
#[proc_macro_attribute]
pub fn actor(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::actor, options, item)
}

/// A further state of the workflow that `of` names. Calling it gives a `Target`.
///
/// Options: `of = WORKFLOW`, `name`, `next = [STATE]`, `recover = STATE`, and `human` or `gateway`
/// for the graph.
#[proc_macro_attribute]
pub fn state(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::state, options, item)
}

/// A handler that may do all that a state does. Calling it gives a `Call`. Options: `of =
/// WORKFLOW`, `name`.
#[proc_macro_attribute]
pub fn update(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::update, options, item)
}

/// A handler that only reads. Calling it gives a `Call`. Options: `of = WORKFLOW`, `name`.
#[proc_macro_attribute]
pub fn query(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::query, options, item)
}

/// A step of a pipeline, whose first parameter is `&mut Object`. Calling it with the others gives a
/// `Stage`.
///
/// It has the options of a step.
#[proc_macro_attribute]
pub fn callback(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::callback, options, item)
}

/// A workflow made from the `Pipeline` that this function returns. Options: `name`, `form`,
/// `search`, `channels`.
#[proc_macro_attribute]
pub fn pipeline(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::layer, options, item)
}

/// A workflow made from the `Graph` that this function returns. Options: `name`, `form`, `search`,
/// `channels`.
#[proc_macro_attribute]
pub fn graph(options: TokenStream, item: TokenStream) -> TokenStream {
    apply(expand::layer, options, item)
}

type Expansion = syn::Result<proc_macro2::TokenStream>;

fn apply(
    expand: fn(Function) -> Expansion,
    options: TokenStream,
    item: TokenStream,
) -> TokenStream {
    Function::parse(options.into(), item.into())
        .and_then(expand)
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}
