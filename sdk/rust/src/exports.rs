//! The functions that the host calls.

#![cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]

use std::io::Write;
use std::panic::{self, PanicHookInfo};
use std::sync::Once;

use crate::bindings::{Guest, context, types};
use crate::native::environment::set_in_workflow_code;
use crate::registry::{self, Entry};
use crate::{Failure, Json, Result, manifest};

pub struct Component;

impl Guest for Component {
    fn describe() -> String {
        report_panics();
        set_in_workflow_code(true);
        #[derive(serde::Deserialize)]
        struct Host {
            #[serde(default)]
            schemas: bool,
        }
        let host = serde_json::from_str::<Host>(&context::info());
        manifest::describe(host.is_ok_and(|host| host.schemas)).into_text()
    }

    fn check_input(workflow: String, entry: String, input: String) -> Result<(), String> {
        enter(|| check(&workflow, &entry, &input)).map_err(|failure| failure.message)
    }

    fn run_state(
        workflow: String,
        state: String,
        input: String,
    ) -> Result<types::Decision, types::Failure> {
        enter(|| match registry::entry(&workflow, &state)? {
            Entry::State(code) => Ok((code.run)(&input)?.into_wit()),
            Entry::Layer(layer) => Ok(layer.run(&workflow, &state, &input)?.into_wit()),
            Entry::Handler(_) => Err(registry::unknown("state", &state)),
        })
    }

    fn run_handler(workflow: String, handler: String, input: String) -> types::Outcome {
        enter(|| match registry::entry(&workflow, &handler)? {
            Entry::Handler(code) => (code.run)(&input).map(Json::into_text),
            Entry::State(_) | Entry::Layer(_) => Err(registry::unknown("handler", &handler)),
        })
    }

    fn run_step(name: String, input: String) -> types::Outcome {
        enter(|| {
            set_in_workflow_code(false);
            let result = (registry::step(&name)?.run)(&input);
            result
                .map(Json::into_text)
                .inspect_err(Failure::report_next_delay)
        })
    }
}

fn check(workflow: &str, entry: &str, input: &str) -> Result<()> {
    if let Some(channel) = registry::channel_entry(workflow, entry)? {
        return (channel.check)(input);
    }
    match registry::entry(workflow, entry)? {
        Entry::State(code) => (code.check)(input),
        Entry::Handler(code) => (code.check)(input),
        Entry::Layer(layer) => layer.check(workflow, entry, input),
    }
}

fn enter<T>(call: impl FnOnce() -> Result<T>) -> Result<T, types::Failure> {
    report_panics();
    set_in_workflow_code(true);
    let result = call();
    // An unfinished line would otherwise be lost, or end up in the log of the next run to use this
    // instance.
    let _ = std::io::stdout().flush();
    result.map_err(Failure::into_wit)
}

fn report_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| panic::set_hook(Box::new(abort)));
}

/// Leaves the stack to the host, which alone can see it.
fn abort(panic: &PanicHookInfo) {
    context::abort(&Failure::from_panic(panic).into_wit());
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::check;
    use crate::graph::{Graph, Task};
    use crate::{Channel, graph, manifest, query, workflow};

    const VOTES: Channel<bool> = Channel::new("votes");
    const SHADOWED: Channel<bool> = Channel::new("shadowed");

    crate::__on_start!(crate::registry::name_component("tests"));

    #[workflow(channels = [VOTES, SHADOWED])]
    fn poll() {}

    #[query(of = poll, name = "channel:shadowed")]
    fn shadow(_text: String) {}

    #[graph(channels = [VOTES])]
    fn article() -> Graph {
        Graph::new([
            Task::wait("picture").to(["votes"]),
            Task::wait("votes").to(["ready"]),
            Task::join("ready"),
        ])
    }

    #[test]
    fn a_message_must_fit_its_channel_unless_a_handler_has_that_name() {
        for workflow in ["poll", "article"] {
            check(workflow, "channel:votes", "true").unwrap();
            let refusal = check(workflow, "channel:votes", "7").unwrap_err();
            assert!(
                refusal.message().contains("expected a boolean"),
                "{refusal}"
            );
        }
        check("article", "channel:picture", "7").unwrap();
        check("poll", "channel:shadowed", r#""text""#).unwrap();
    }

    #[test]
    fn only_the_schemas_list_channels_and_a_join_declares_none() {
        assert!(!manifest::describe(false).text().contains("channels"));
        let manifest: Value = manifest::describe(true).decode().unwrap();
        let channels = &manifest["schemas"]["workflows"]["article"]["channels"];
        assert_eq!(channels["votes"]["message"]["type"], "boolean");
        assert_eq!(channels["picture"], json!({}));
        assert_eq!(channels.as_object().unwrap().len(), 2);
    }
}
