//! Reads a list page by page, by following the `next` cursor in each reply.

use std::collections::BTreeMap;

use anyhow::{Context as _, Result};
use reprise_core::Json;
use serde::de::DeserializeOwned;

use super::{Client, Request};

pub struct Pages {
    /// The reply's field that holds the items.
    field: &'static str,
    /// Where the next page begins.
    pub cursor: Option<String>,
    /// Whether the last page has been read.
    pub ended: bool,
}

impl Pages {
    pub fn new(field: &'static str) -> Self {
        Self {
            field,
            cursor: None,
            ended: false,
        }
    }

    pub fn after(self, cursor: Option<String>) -> Self {
        Self { cursor, ..self }
    }

    /// Gets the next page. Returns `None` at the end, and also while a growing list has nothing
    /// new.
    pub async fn next<T: DeserializeOwned>(
        &mut self,
        client: &Client,
        request: Request,
    ) -> Result<Option<Vec<T>>> {
        if self.ended {
            return Ok(None);
        }
        let page: BTreeMap<String, Json> = client
            .decode(request.query_if("after", self.cursor.as_ref()))
            .await?;
        let items: Vec<T> = page
            .get(self.field)
            .with_context(|| format!("the reply has no `{}`", self.field))?
            .decode()?;
        let next = page
            .get("next")
            .map(Json::decode::<Option<String>>)
            .transpose()?
            .flatten();
        let has_nothing_new = items.is_empty() && next.is_some() && next == self.cursor;
        self.ended = next.is_none();
        self.cursor = next;
        if has_nothing_new {
            return Ok(None);
        }
        Ok(Some(items))
    }

    /// Gets the items of all pages that are left.
    pub async fn all<T: DeserializeOwned>(
        mut self,
        client: &Client,
        request: impl Fn() -> Request,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while let Some(page) = self.next(client, request()).await? {
            items.extend(page);
        }
        Ok(items)
    }
}
