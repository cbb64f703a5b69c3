use reprise::{Decision, Result, go_to, query, state, step, workflow};

use crate::effects::{append, note};
use crate::messages::GO;

const VERSION: u32 = if cfg!(feature = "v2") { 2 } else { 1 };

#[step]
fn wash() -> Result {
    append(&format!("wash {VERSION}"))
}

#[step]
fn dry() -> Result {
    append(&format!("dry {VERSION}"))
}

/// Each visit to its state runs two steps, with a message on `go` between them. Version 2 swaps the
/// steps.
#[workflow]
async fn laundry(loads: u32) -> Result<Decision<u32>> {
    let [first, second] = if VERSION == 1 {
        [wash(), dry()]
    } else {
        [dry(), wash()]
    };
    first.await?;
    GO.receive().await?;
    second.await?;
    Ok(if loads > 1 {
        go_to(laundry(loads - 1))
    } else {
        reprise::complete(VERSION)
    })
}

#[query(of = laundry)]
fn version() -> u32 {
    VERSION
}

/// Both versions ask for the same things.
#[workflow]
async fn steady() -> Result<u32> {
    note("begun".into()).await?;
    GO.receive().await?;
    Ok(VERSION)
}

/// Goes to a state that version 2 lacks.
#[workflow]
async fn shrinking() -> Result<Decision<u32>> {
    GO.receive().await?;
    Ok(go_to(last()))
}

#[cfg_attr(not(feature = "v2"), state(of = shrinking))]
#[cfg_attr(feature = "v2", state(of = shrinking, name = "renamed"))]
fn last() -> u32 {
    VERSION
}

/// Has a fault that version 2 fixes.
#[workflow]
async fn buggy() -> Result<u32> {
    note("begun".into()).await?;
    if VERSION == 1 {
        panic!("a bug");
    }
    Ok(VERSION)
}

/// Goes to a state whose input is a number in version 1, and text in version 2.
#[workflow]
async fn retyped() -> Result<Decision<u32>> {
    GO.receive().await?;
    Ok(go_to(typed(Ticket::default())))
}

#[cfg(not(feature = "v2"))]
type Ticket = u32;
#[cfg(feature = "v2")]
type Ticket = String;

#[state(of = retyped)]
fn typed(ticket: Ticket) -> u32 {
    let _ = ticket;
    VERSION
}
