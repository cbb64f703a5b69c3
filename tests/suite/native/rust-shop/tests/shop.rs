use std::time::Duration;

use reprise::client::{Client, Config, Error, Status, StreamEvent};
use reprise::testing::TestServer;
use reprise::{Child, Failure, Json};
use shop::{
    NOTES, Order, PROGRESS, Receipt, STAGE, add, charge, checkout, print_receipt, refund, till,
};

fn order(id: &str, cents: i64) -> Child<Receipt> {
    checkout(Order {
        id: id.into(),
        cents,
    })
    .id(id)
}

#[tokio::test]
async fn mocks_are_functions() -> Result<(), Error> {
    let server = TestServer::start();
    let client = server.client();
    let unmocked = client
        .start(order("unmocked", 1))
        .await?
        .output()
        .await
        .unwrap_err();
    assert!(unmocked.to_string().contains("--native"), "{unmocked}");

    let mut attempts = 0;
    server.mock(charge, move |order| {
        attempts += 1;
        PROGRESS.emit("goes nowhere");
        match (order.cents, attempts) {
            (0, _) => Err(Failure::new("Declined", "nothing to pay").no_retry()),
            (_, ..3) => Err(Failure::new("Busy", "try again")),
            _ => Ok(format!("paid {} at attempt {attempts}", order.id)),
        }
    });
    server.mock(print_receipt, |(text, order, _)| {
        Ok(Receipt {
            text,
            cents: order.cents,
        })
    });
    let receipt = client
        .start(order("a/b?", i64::MAX))
        .await?
        .output()
        .await?;
    assert_eq!(
        receipt,
        Receipt {
            text: "paid a/b? at attempt 3".into(),
            cents: i64::MAX
        }
    );
    let declined = client
        .start(order("free", 0))
        .await?
        .output()
        .await
        .unwrap_err();
    assert_eq!(declined.failure().map(Failure::kind), Some("Declined"));
    Ok(())
}

#[tokio::test]
async fn a_client_talks_to_runs() -> Result<(), Error> {
    let server = TestServer::builder()
        .start_at("2031-01-01T00:00:00Z")
        .start();
    let client = server.client();
    let start = server.now();
    let run = client.start(refund(5)).await?;
    let halted = run.wait().await?;
    assert_eq!(
        (halted.status, halted.asks[0].message.as_deref()),
        (Status::Halted, Some("Refund 5?"))
    );
    run.answer(&halted.asks[0].name, &true).await?;

    // Time passes only when the stream has nothing more.
    let mut progress = run.stream(&PROGRESS);
    let value = |id, text: &str| {
        let value = text.to_owned();
        Some(StreamEvent::Value { id, value })
    };
    assert_eq!(progress.next().await?, value(1, "approved"));
    server.advance("71h");
    assert_eq!(run.get(&STAGE).await?, "cooling off");
    assert_eq!(progress.next().await?, value(2, "due"));
    let stuck = progress.next().await.unwrap_err();
    assert!(stuck.to_string().contains("notes"), "{stuck}");
    assert!(
        run.output()
            .await
            .unwrap_err()
            .to_string()
            .contains("notes")
    );
    assert_eq!(
        server.now().duration_since(start).unwrap().as_secs() / 3600,
        72
    );
    run.send(&NOTES, &"sorry".into()).await?;
    assert_eq!(
        client.run::<Receipt>(run.id()).output().await?,
        Receipt {
            text: "sorry".into(),
            cents: -5
        }
    );

    assert_eq!(progress.next().await?, None);
    assert_eq!(run.stream(&PROGRESS).after(1).collect().await?, ["due"]);

    let by_name = client.start(Child::<Json>::new("refund", &1)).await?;
    by_name.cancel("no need").await?;
    assert!(
        by_name
            .output()
            .await
            .unwrap_err()
            .failure()
            .is_some_and(Failure::is_canceled)
    );

    let actor = client.run_or_create("till", till(i64::MAX - 1))?;
    assert_eq!(actor.call(add(1).name("first")).await?, i64::MAX);
    assert_eq!(
        actor
            .call(add(-1))
            .await
            .unwrap_err()
            .failure()
            .map(Failure::kind),
        Some("Negative")
    );

    assert!(matches!(
        client.run::<()>("nobody").show().await,
        Err(Error::Problem { status: 404, .. })
    ));
    assert!(matches!(
        client.run::<()>("..").show().await,
        Err(Error::Invalid(_))
    ));

    let mut config = Config::default();
    config.server = server.url().into();
    config.retry_for = Duration::from_millis(200);
    drop(server);
    let absent = Client::new(config)?.start(refund(1)).await.unwrap_err();
    assert!(
        absent
            .to_string()
            .contains("is `reprise serve` running there?"),
        "{absent}"
    );
    Ok(())
}
