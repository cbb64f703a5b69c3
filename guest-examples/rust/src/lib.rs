//! Example workflows, one to a file.

// The component lacks the bodies of native steps, which alone use some of the code.
#![cfg_attr(all(feature = "native", target_family = "wasm"), allow(unused))]

mod cart;
mod catalog;
mod chain;
mod conformance;
mod connect;
mod counter;
mod demo;
mod echo;
mod expense;
mod fanout;
mod fulfil;
mod nap;
mod orchestration;
mod pipeline;
mod requests;
mod round_trips;
mod saga;
mod signup;
mod tally;
mod webhook;

reprise::component!("examples-rust");
