//! Example workflows, one to a file.

mod cart;
mod chain;
mod conformance;
mod counter;
mod demo;
mod echo;
mod expense;
mod fanout;
mod nap;
mod orchestration;
mod pipeline;
mod saga;
mod signup;
mod tally;
mod webhook;

reprise::component!("examples-rust");
