//! The workflows that the black-box tests need. A module serves the test module of the same name.

mod children;
mod effects;
mod handlers;
mod messages;
mod recovery;
mod sandbox;
mod states;
mod steps;
mod timers;
mod upgrades;

reprise::component!("test-guest");
