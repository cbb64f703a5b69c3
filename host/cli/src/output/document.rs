//! A JSON object with one long array in it, printed page by page.

use anyhow::Result;
use reprise_core::Json;
use serde::Serialize;

use super::json_part;
use crate::client::{Client, Pages, Request};

pub struct Document {
    array: &'static str,
    /// The fields before the array. It is taken when the first page comes, so a refusal leaves stdout empty.
    head: Option<String>,
    is_empty: bool,
}

impl Document {
    pub fn new(array: &'static str) -> Self {
        Self {
            array,
            head: Some(String::new()),
            is_empty: true,
        }
    }

    pub fn with(mut self, field: &str, value: &impl Serialize) -> Self {
        self.head
            .iter_mut()
            .for_each(|head| *head += &format!("\"{field}\":{},", Json::of(value)));
        self
    }

    pub async fn print_pages(
        mut self,
        client: &Client,
        mut pages: Pages,
        request: impl Fn() -> Request,
    ) -> Result<()> {
        while let Some(items) = pages.next(client, request()).await? {
            self.print(&items)?;
        }
        self.print(&[])?;
        json_part("]}\n")
    }

    fn print(&mut self, items: &[Json]) -> Result<()> {
        let mut text = self
            .head
            .take()
            .map(|head| format!("{{{head}\"{}\":[", self.array))
            .unwrap_or_default();
        for item in items {
            text += if std::mem::take(&mut self.is_empty) {
                "\n"
            } else {
                ",\n"
            };
            text += item.as_str();
        }
        json_part(&text)
    }
}
