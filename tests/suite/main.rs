//! Black-box tests of the `reprise` binary. They are one program, so that they link once and share one S3 server.

mod access;
mod backup;
mod bad_input;
mod cancel;
mod children;
mod cli;
mod examples;
mod handlers;
mod insight;
mod messages;
mod people;
mod recovery;
mod registry;
mod repair;
mod retention;
mod runs;
mod sandbox;
mod search;
mod start_options;
mod states;
mod steps;
mod store;
mod timers;
mod typescript;
mod upgrades;
mod values;
