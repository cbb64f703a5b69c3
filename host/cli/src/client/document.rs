//! Prints a JSON object that has one long array, while the array is fetched page by page.

use anyhow::Result;
use reprise_core::Json;
use serde::Serialize;

use super::{Client, Pages, Request};
use crate::output::json_part;

pub struct PagedDocument {
    /// The name of the array's field.
    array: &'static str,
    /// The fields before the array. They are printed only when the first page arrives, so that
    /// stdout stays empty if the request is refused.
    head: Option<String>,
    is_empty: bool,
}

impl PagedDocument {
    pub fn new(array: &'static str) -> Self {
        Self {
            array,
            head: Some(String::new()),
            is_empty: true,
        }
    }

    pub fn with(mut self, field: &str, value: &impl Serialize) -> Self {
        if let Some(head) = &mut self.head {
            *head += &format!("\"{field}\":{},", Json::of(value));
        }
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
        let mut text = match self.head.take() {
            Some(head) => format!("{{{head}\"{}\":[", self.array),
            None => String::new(),
        };
        for item in items {
            text += if self.is_empty { "\n" } else { ",\n" };
            self.is_empty = false;
            text += item.as_str();
        }
        json_part(&text)
    }
}
