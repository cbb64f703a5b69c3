//! Black-box tests of the `reprise` binary. They are one program, so that they link once and share one S3 server.

mod bad_input;
mod cancel;
mod children;
mod cli;
mod examples;
mod handlers;
mod messages;
mod people;
mod recovery;
mod repair;
mod runs;
mod sandbox;
mod start_options;
mod states;
mod steps;
mod store;
mod timers;
mod upgrades;
mod values;
