use reprise::{Attribute, Channel, Failure, Result, Search, workflow};

const GO: Channel<String> = Channel::new("go");
const PLAN: Attribute<String> = Attribute::new("plan");
const TAGS: Attribute<Vec<String>> = Attribute::new("tags");
const NOTE: Attribute<String> = Attribute::new("note");
const AMOUNT: Attribute<i64> = Attribute::new("amount");
const WEIGHT: Attribute<f64> = Attribute::new("weight");
const PAID: Attribute<bool> = Attribute::new("paid");
const DUE: Attribute<String> = Attribute::new("due");

/// Has an attribute of each searchable type. It succeeds or fails as told, or else gets its plan
/// from `go`.
#[workflow(search = [
    (PLAN, Search::Keyword),
    (TAGS, Search::KeywordList),
    (NOTE, Search::Text),
    (AMOUNT, Search::Integer),
    (WEIGHT, Search::Float),
    (PAID, Search::Boolean),
    (DUE, Search::Time),
])]
async fn order(succeeds: Option<bool>) -> Result {
    match succeeds {
        Some(true) => {}
        Some(false) => return Err(Failure::new("Told", "it was told to fail")),
        None => PLAN.set(&GO.receive().await?),
    }
    Ok(())
}
