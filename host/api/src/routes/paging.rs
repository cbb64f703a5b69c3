//! Pages of things that are listed by name.

use futures::future::try_join_all;
use reprise_core::{Name, Result};
use reprise_engine::ResourceKey;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::extract::{Read, Request, limit};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct NamePage {
    /// The `next` of the page before.
    #[param(value_type = Option<String>)]
    after: Option<Name>,
    limit: Option<usize>,
}

/// Shows those of the sorted `names` that the request asks for, and gives the `next` of that page.
pub(super) async fn page_of<'a, View, F: Future<Output = Result<View>>>(
    request: &Request<Read, NamePage>,
    names: impl IntoIterator<Item = &'a Name>,
    show: impl Fn(ResourceKey) -> F,
) -> Result<(Vec<View>, Option<Name>)> {
    let most = limit(request.params.limit, 100, 1000)?;
    let later = names
        .into_iter()
        .filter(|&name| Some(name) > request.params.after.as_ref());
    let mut names: Vec<Name> = later.take(most + 1).cloned().collect();
    let next = (names.len() > most).then(|| names[most - 1].clone());
    names.truncate(most);
    let views = names.into_iter().map(|name| {
        show(ResourceKey {
            namespace: request.namespace.clone(),
            name,
        })
    });
    Ok((try_join_all(views).await?, next))
}
