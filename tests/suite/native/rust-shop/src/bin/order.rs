//! Places an order with the daemon that `REPRISE_SERVER` names.

use reprise::client::{Client, Error};
use shop::{Order, checkout};

#[tokio::main]
async fn main() -> Result<(), Error> {
    let order = Order {
        id: "from-a-program".into(),
        cents: 5,
    };
    let run = Client::from_env()?.start(checkout(order)).await?;
    println!("{}", run.output().await?.text);
    Ok(())
}
