//! Finds the imports that were added to the contract after the first release.
//!
//! A daemon of that release cannot link a component that has one, even if no code calls it.

use wasmtime::component::Component;
use wasmtime::component::types::ComponentItem;

const FIRST_RELEASE: [&str; 19] = [
    "step",
    "timer",
    "receive",
    "send",
    "child",
    "await-run",
    "cancel-run",
    "call",
    "ask",
    "lock",
    "next",
    "cancel",
    "get",
    "set",
    "channel-length",
    "spawn",
    "info",
    "heartbeat",
    "abort",
];

/// Returns the name of the first such function that the component imports.
pub fn find(component: &Component) -> Option<String> {
    let engine = component.engine();
    for (interface, import) in component.component_type().imports(engine) {
        if interface.starts_with("reprise:workflow/")
            && let ComponentItem::ComponentInstance(instance) = import.ty
        {
            for (name, item) in instance.exports(engine) {
                let is_function = matches!(item.ty, ComponentItem::ComponentFunc(_));
                if is_function && !FIRST_RELEASE.contains(&name) {
                    return Some(name.into());
                }
            }
        }
    }
    None
}
