//! Places an order with the daemon that `REPRISE_SERVER` names. It also prints the progress of the
//! run `order`.

use reprise::client::{Client, Error};
use shop::{Order, PROGRESS, checkout};

#[tokio::main]
async fn main() -> Result<(), Error> {
    let order = Order {
        id: "from-a-program".into(),
        cents: 5,
    };
    let client = Client::from_env()?;
    let progress = client.run::<()>("order").stream(&PROGRESS);
    println!("{:?}", progress.collect().await?);
    let run = client.start(checkout(order)).await?;
    println!("{}", run.output().await?.text);
    Ok(())
}
