use reprise::{Attribute, Failure, Result, actor, query, step, step_info, update, workflow};
use serde::{Deserialize, Serialize};

const OWNER: Attribute<Option<String>> = Attribute::new("owner");
const ITEMS: Attribute<Vec<Item>> = Attribute::new("items");

#[derive(Serialize, Deserialize)]
struct Item {
    name: String,
    cents: u64,
}

#[derive(Serialize)]
struct Order {
    cents: u64,
    /// The id of the run that ships it.
    shipping: String,
}

#[step(retries = 5)]
fn take_payment(cents: u64) {
    println!(
        "taking {cents} cents under the key {}",
        step_info().idempotency_key
    );
}

#[step]
fn dispatch(item: Item) {
    println!("dispatching {}", item.name);
}

/// A shopping cart, as an actor. The input, if any, names its owner.
#[actor]
fn cart(owner: Option<String>) {
    OWNER.set(&owner);
}

/// Replies with the number of items.
#[update(of = cart)]
fn add_item(item: Item) -> Result<usize> {
    Ok(ITEMS.update(|items| items.push(item))?.len())
}

#[query(of = cart)]
fn items() -> Result<Vec<Item>> {
    ITEMS.get_or_default()
}

/// Updates run one at a time, so no item can slip in while the payment is taken.
#[update(of = cart)]
async fn checkout() -> Result<Order> {
    let items = ITEMS
        .get()?
        .ok_or_else(|| Failure::new("EmptyCart", "add an item before checking out"))?;
    let cents = items.iter().map(|item| item.cents).sum();
    take_payment(cents).await?;
    ITEMS.remove();
    Ok(Order {
        cents,
        shipping: shipping(items).detach().id().into(),
    })
}

/// Dispatches the items of an order, and outputs how many there were.
#[workflow]
async fn shipping(items: Vec<Item>) -> Result<usize> {
    Ok(reprise::all(items.into_iter().map(dispatch)).await?.len())
}
