use reprise::{Result, Step, step, workflow};

reprise::native_only! {
    use std::fs;

    /// Says when the step that holds it is dropped.
    struct Witness(String);

    impl Drop for Witness {
        fn drop(&mut self) {
            fs::write(&self.0, format!("dropped {}\n", reprise::heartbeat(&()))).unwrap();
        }
    }

    #[inline(never)]
    fn detonate(text: &str) -> String {
        panic!("{text}");
    }
}

/// The second attribute must go to the body, since the component has no `tracing`.
#[step(native)]
#[tracing::instrument(ret)]
async fn panic(text: String) -> String {
    detonate(&text)
}

#[step(native)]
fn exit(status: String) -> Result<String, std::num::ParseIntError> {
    std::process::exit(status.parse()?)
}

#[step(native)]
async fn linger(path: String) -> Result<String> {
    fs::write(&path, "began\n")?;
    let _witness = Witness(path);
    std::future::pending().await
}

#[step(native)]
async fn fetch(url: String) -> Result<String> {
    Ok(reprise::http::get(url).send()?.text()?.into())
}

#[workflow]
async fn polite(url: String) -> Result<String> {
    fetch(url).await
}

#[workflow]
async fn mishap((step, input): (String, String)) -> Result<String> {
    Step::new(step, &input).retries(0).await
}
