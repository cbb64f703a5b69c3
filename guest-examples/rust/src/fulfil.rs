//! Graphs whose tasks change the same data in parallel.

use reprise::graph::{Graph, Task};
use reprise::{Ask, Json, RUN_STARTER, ask, graph, step};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Parcel {
    labels: u32,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Order {
    paid: bool,
    packed: bool,
    parcel: Parcel,
}

#[derive(Deserialize)]
struct Care {
    #[serde(default)]
    careful: bool,
}

#[step]
fn pay(mut order: Order) -> Order {
    order.paid = true;
    order
}

#[step]
fn pack(mut order: Order) -> Order {
    order.packed = true;
    order
}

#[step]
fn label(mut order: Order) -> Order {
    order.parcel.labels += 1;
    order
}

fn choose_carrier(order: Order) -> Ask<Json> {
    ask("choose")
        .message(format!("Who carries {} labels?", order.parcel.labels))
        .assignees([RUN_STARTER])
}

/// Pays and packs in parallel. Each task's own change is merged.
#[graph]
fn fulfil() -> Graph {
    Graph::new([
        Task::split("split").to(["pay", "pack"]),
        Task::machine("pay", pay).to(["join"]),
        Task::machine("pack", |order| pack(order).timeout("1h")).to(["join"]),
        Task::join("join"),
    ])
}

/// Two tasks add to one count. They conflict, unless the input has `"careful": true`.
#[graph]
fn label_twice() -> Graph {
    Graph::new([
        Task::split("split")
            .to(["front", "back", "top", "bottom"])
            .pick(|care: Care| {
                if care.careful {
                    ["top", "bottom"]
                } else {
                    ["front", "back"]
                }
            }),
        Task::machine("front", label),
        Task::machine("back", label),
        Task::machine("top", label).under_lock("labels"),
        Task::machine("bottom", label).under_lock("labels"),
    ])
}

/// Whoever started the run chooses a carrier, while the graph waits for a message with a quote.
#[graph]
fn shipment() -> Graph {
    Graph::new([
        Task::split("split").to(["choose", "quote"]),
        Task::human("choose", choose_carrier).to(["join"]),
        Task::wait("quote").to(["join"]),
        Task::join("join"),
    ])
}
