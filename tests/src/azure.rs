//! Azurite, the emulator of Azure Blob Storage. One serves the whole test run.

use std::env;
use std::sync::LazyLock;

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::blocking::{Client, RequestBuilder};

use crate::server::{Server, free_ports};
use crate::{Cli, encode, eventually};

pub static AZURITE: LazyLock<Azurite> = LazyLock::new(Azurite::start);

const KEY: &[u8] = b"the key of the tests' account";
const API_VERSION: &str = "2019-12-12";
const EXPIRY: &str = "2100-01-01T00:00:00Z";

pub struct Azurite {
    /// The server's URL, such as `http://127.0.0.1:10000`.
    pub url: String,
    server: Server,
}

impl Azurite {
    pub const ACCOUNT: &str = "reprise";
    pub const CONTAINER: &str = "tests";

    fn start() -> Self {
        let program = env::var_os("REPRISE_TEST_AZURITE")
            .expect("there is no Azurite; run `cargo xtask test`");
        let port = free_ports(1)[0].to_string();
        let account = format!("{}:{}", Self::ACCOUNT, BASE64_STANDARD.encode(KEY));
        let server = Server::start(&Server::new_folder("azurite"), |command| {
            command
                .arg(program)
                .args(["--blobHost", "127.0.0.1", "--blobPort", &port])
                .args(["--disableTelemetry", "--inMemoryPersistence", "--silent"])
                .env("AZURITE_ACCOUNTS", account)
                // It is a script, which must find Node.js.
                .env("PATH", env::var_os("PATH").unwrap_or_default());
        });
        let azurite = Self {
            url: format!("http://127.0.0.1:{port}"),
            server,
        };
        eventually("Azurite", || {
            let create = azurite.put_request("").query(&[("restype", "container")]);
            create.send().map_err(|error| (error, azurite.server.log()))
        })
        .error_for_status()
        .expect("Azurite did not create the container");
        azurite
    }

    /// Gives a command the endpoint and the account's key.
    pub fn configure(&self, cli: Cli) -> Cli {
        cli.env("AZURE_STORAGE_ACCOUNT_NAME", Self::ACCOUNT)
            .env("AZURE_STORAGE_ACCOUNT_KEY", &BASE64_STANDARD.encode(KEY))
            .env("AZURE_STORAGE_ENDPOINT", &Self::endpoint_at(&self.url))
    }

    /// The account's endpoint on the server, or on a proxy in front of it.
    pub fn endpoint_at(url: &str) -> String {
        format!("{url}/{}", Self::ACCOUNT)
    }

    /// A shared access signature for the container. `permissions` are letters, such as `rl`.
    pub fn signature(permissions: &str) -> String {
        let resource = format!("/blob/{}/{}", Self::ACCOUNT, Self::CONTAINER);
        let signed = format!("{permissions}\n\n{EXPIRY}\n{resource}\n\n\n\n{API_VERSION}\nc");
        // The six fields that follow are empty.
        let tag = sign(&(signed + &"\n".repeat(6)));
        format!("sv={API_VERSION}&sr=c&sp={permissions}&se={EXPIRY}&sig={tag}")
    }

    pub(crate) fn put(&self, key: &str, contents: &[u8]) {
        let request = self
            .put_request(&format!("/{key}"))
            .header("x-ms-blob-type", "BlockBlob")
            .body(contents.to_vec());
        request.send().unwrap().error_for_status().unwrap();
    }

    fn put_request(&self, path: &str) -> RequestBuilder {
        let endpoint = Self::endpoint_at(&self.url);
        let signature = account_signature();
        let client = Client::builder().no_proxy().build().unwrap();
        client.put(format!("{endpoint}/{}{path}?{signature}", Self::CONTAINER))
    }
}

/// A shared access signature that may also create a container.
fn account_signature() -> String {
    let account = Azurite::ACCOUNT;
    let signed = format!("{account}\nwc\nb\nco\n\n{EXPIRY}\n\n\n{API_VERSION}\n");
    let tag = sign(&signed);
    format!("sv={API_VERSION}&ss=b&srt=co&sp=wc&se={EXPIRY}&sig={tag}")
}

fn sign(text: &str) -> String {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, KEY), text.as_bytes());
    encode(&BASE64_STANDARD.encode(tag))
}
