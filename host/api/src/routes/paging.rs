//! Pages of resources that are listed by name.

use futures::future::try_join_all;
use reprise_core::{Name, Result};
use reprise_engine::ResourceKey;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::extract::{Read, Request};
use crate::params::page_size;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct NamePageParams {
    /// The `next` of the previous page.
    #[param(value_type = Option<String>)]
    after: Option<Name>,
    limit: Option<usize>,
}

pub(super) struct NamePage<View> {
    pub views: Vec<View>,
    pub next: Option<Name>,
}

/// Takes the requested page from the sorted `names`, and calls `show` for each name on it.
pub(super) async fn page_of<'a, View, F: Future<Output = Result<View>>>(
    request: &Request<Read, NamePageParams>,
    names: impl IntoIterator<Item = &'a Name>,
    show: impl Fn(ResourceKey) -> F,
) -> Result<NamePage<View>> {
    let limit = page_size(request.params.limit, 100, 1000)?;
    let after = request.params.after.as_ref();
    let later = names
        .into_iter()
        .filter(|&name| after.is_none_or(|after| name > after));
    let mut names: Vec<Name> = later.take(limit + 1).cloned().collect();
    let mut next = None;
    if names.len() > limit {
        names.truncate(limit);
        next = names.last().cloned();
    }
    let key = |name| ResourceKey {
        namespace: request.namespace.clone(),
        name,
    };
    let views = try_join_all(names.into_iter().map(key).map(show)).await?;
    Ok(NamePage { views, next })
}
