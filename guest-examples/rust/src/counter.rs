use reprise::{Attribute, Result, actor, query, update};

const TOTAL: Attribute<i64> = Attribute::new("total");

/// An actor that keeps a total.
#[actor]
fn counter() {}

#[update(of = counter)]
fn add(amount: i64) -> Result<i64> {
    TOTAL.update(|total| *total += amount)
}

#[query(of = counter)]
fn get() -> Result<i64> {
    TOTAL.get_or_default()
}
