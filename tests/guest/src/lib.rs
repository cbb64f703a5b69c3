//! The workflows that the black-box tests need. A module serves the test module of the same name.

mod callbacks;
mod children;
mod cluster;
mod effects;
mod failure_hooks;
mod handlers;
mod http;
mod insight;
mod keys;
mod limits;
mod messages;
mod overload;
mod people;
mod progress;
mod queues;
mod recovery;
mod retries;
mod sandbox;
mod search;
mod states;
mod steps;
mod streams;
mod timers;
mod trees;
mod upgrades;

reprise::component!("test-guest");
