//! `reprise callbacks`.

use anyhow::{Result, bail};
use reprise_core::callback::CallbackView;
use reprise_core::{Json, Name, RunId};
use serde::Deserialize;

use crate::client::{Client, Request};
use crate::output::describe::relative;
use crate::output::{self, Line, Table};

#[derive(clap::Args)]
pub struct Callbacks {
    /// The run
    id: RunId,
    /// Print only the newest URL of this channel or ask
    name: Option<Name>,
}

#[derive(Deserialize)]
struct Reply {
    callbacks: Vec<CallbackView>,
}

impl Callbacks {
    pub async fn run(self, client: &Client) -> Result<()> {
        let request = Request::get(&["runs", &self.id, "callbacks"]);
        let reply = client.json(request).await?;
        let Reply { callbacks } = reply.decode()?;
        let Some(name) = self.name else {
            if callbacks.is_empty() {
                output::progress(Line::new().dim("the run has no live callback URL"));
            }
            return output::view(&client.settings, &reply, || Ok(table(&callbacks)));
        };
        let Some(newest) = callbacks.iter().rfind(|callback| callback.name == name) else {
            bail!(
                "run `{}` has no live callback URL for `{name}`; see `reprise history`",
                self.id
            );
        };
        let Some(url) = &newest.url else {
            bail!(
                "the role `read` does not see callback URLs; use a token with the role `operate`"
            );
        };
        output::view(&client.settings, &Json::of(newest), || {
            Ok(vec![url.as_str().into()])
        })
    }
}

fn table(callbacks: &[CallbackView]) -> Vec<Line> {
    if callbacks.is_empty() {
        return Vec::new();
    }
    let mut table = Table::with_headings(&["NAME", "TAKES", "EXPIRES", "URL"]);
    for callback in callbacks {
        let takes = if callback.ask {
            "an answer"
        } else if callback.once {
            "one message"
        } else {
            "messages"
        };
        let expires = callback.expires_at.map_or("never".into(), relative);
        table.row([
            Line::new().bold(&callback.name),
            takes.into(),
            expires.into(),
            callback.url.as_deref().unwrap_or("hidden").into(),
        ]);
    }
    table.into_lines()
}
