//! A bank, whose books show any effect that was lost or repeated.

use reprise::{Attribute, Channel, Result, Run, actor, info, query, step, update, workflow};

const ENTRIES: Attribute<Vec<(String, i64)>> = Attribute::new("entries");
const SLIPS: Channel<Option<u32>> = Channel::new("slips");

#[actor]
fn account() {}

#[update(of = account)]
fn enter(transfer: String, amount: i64) -> Result {
    ENTRIES
        .update(|entries| entries.push((transfer, amount)))
        .map(drop)
}

/// Each entry is a transfer's id and an amount.
#[query(of = account)]
fn statement() -> Result<Vec<(String, i64)>> {
    ENTRIES.get_or_default()
}

#[step]
fn clear(amount: i64) -> i64 {
    amount
}

#[workflow]
async fn transfer(from: String, to: String, amount: i64) -> Result {
    let id = info().run.to_string();
    Run::new(from).call(enter(id.clone(), -amount)).await?;
    let cleared = clear(amount).await?;
    Run::new(to).call(enter(id, cleared)).await
}

/// Outputs the numbers on `slips` up to a null.
#[workflow]
async fn till() -> Result<Vec<u32>> {
    let mut slips = Vec::new();
    while let Some(slip) = SLIPS.receive().await? {
        slips.push(slip);
    }
    Ok(slips)
}
