use reprise::{Result, step, workflow};

reprise::component!("__name__");

/// A native step runs in an ordinary process, with any crate, the environment and the network. Its result is recorded,
/// so one that has succeeded never runs again.
#[step(native, retry_jitter = 0.2)]
async fn greet(name: String) -> String {
    format!("Hello, {name}!")
}

/// Greets someone.
#[workflow]
pub async fn hello(name: String) -> Result<String> {
    greet(name).await
}

#[cfg(test)]
mod tests {
    use reprise::testing::TestServer;

    use super::*;

    #[tokio::test]
    async fn hello_gives_the_greeting() {
        let server = TestServer::start();
        server.mock(greet, |name| Ok(format!("Hi, {name}")));
        let run = server.client().start(hello("Ada".into())).await.unwrap();
        assert_eq!(run.output().await.unwrap(), "Hi, Ada");
    }
}
