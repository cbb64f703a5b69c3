use reprise::{
    Attribute, Decision, Failure, Json, Result, Run, actor, force_complete, query, spawn, state,
    update, workflow,
};

use crate::effects::gate;
use crate::messages::GO;
use crate::recovery::march;

const ENTRIES: Attribute<Vec<String>> = Attribute::new("entries");

/// A list of entries, which begins with its input.
#[actor]
fn ledger(first: String) {
    ENTRIES.set(&vec![first]);
}

#[update(of = ledger)]
fn write(entry: String) -> Result<usize> {
    Ok(ENTRIES.update(|entries| entries.push(entry))?.len())
}

#[query(of = ledger)]
fn read() -> Result<Vec<String>> {
    ENTRIES.get_or_default()
}

#[update(of = ledger)]
async fn write_slowly() -> Result<usize> {
    ENTRIES.update(|entries| entries.push("before".into()))?;
    gate("open".into()).await?;
    Ok(ENTRIES
        .update(|entries| entries.push("after".into()))?
        .len())
}

#[update(of = ledger)]
async fn write_twice(entry: String) -> Result<usize> {
    write(entry.clone()).await?;
    write(entry).name("again").await
}

#[update(of = ledger)]
async fn write_march(steps: u32) -> Result<usize> {
    write(march(steps).await?.to_string()).await
}

#[update(of = ledger)]
fn botch() -> Result {
    ENTRIES.remove();
    Err(Failure::new("Botched", "the ink ran"))
}

#[query(of = ledger)]
fn scribble() {
    ENTRIES.remove();
}

/// Starts a state that closes the ledger with the next message on `go`.
#[update(of = ledger)]
fn retire() {
    spawn(closing());
}

#[state(of = ledger)]
async fn closing() -> Result<Decision<Json>> {
    Ok(force_complete(GO.receive().await?))
}

/// Writes to a ledger, which it creates if need be, and outputs the entries.
#[workflow]
async fn clerk(id: String) -> Result<Vec<String>> {
    let book = Run::new(id).or_create(ledger("opened".into()));
    book.call(write("by the clerk".into())).await?;
    book.call(read()).await
}
