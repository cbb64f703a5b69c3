//! The routes, a module for each group. The OpenAPI document is made from them.

mod components;
mod control;
mod daemon;
mod gates;
mod history;
mod lists;
mod messages;
mod names;
mod namespaces;
mod pictures;
mod profiles;
mod queues;
mod registry;
mod runs;
mod schedules;
mod store;
mod tasks;
mod workers;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::routing::{get, post};
use utoipa::openapi::path::{Operation, ParameterBuilder, ParameterIn};
use utoipa::openapi::schema::AdditionalProperties;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    Content, OpenApi, Ref, RefOr, Required, ResponseBuilder, Schema, SecurityRequirement,
};
use utoipa::{OpenApi as _, PartialSchema};
use utoipa_axum::router::OpenApiRouter;

pub(crate) use self::daemon::record_metrics;
use crate::extract::{App, Read, Request};
use crate::problem::Problem;
use crate::{console, peers};

type Routes = OpenApiRouter<Arc<App>>;

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Reprise",
        version = "1",
        description = "A durable workflow host."
    ),
    components(schemas(Problem))
)]
struct Document;

pub(crate) fn router(app: Arc<App>) -> Router {
    let groups = [
        runs::routes(),
        control::routes(),
        messages::routes(),
        history::routes(),
        pictures::routes(),
        lists::routes(),
        gates::routes(),
        queues::routes(),
        tasks::routes(),
        workers::routes(),
        schedules::routes(),
        components::routes(),
        registry::routes(),
        namespaces::routes(),
        profiles::routes(),
        store::routes(),
        daemon::routes(),
    ];
    let (router, document) = groups
        .into_iter()
        .fold(Routes::with_openapi(Document::openapi()), Routes::merge)
        .split_for_parts();
    let document = Arc::new(document);
    router
        .route(
            "/openapi.json",
            get(async move |_: Request<Read>| axum::Json(complete((*document).clone()))),
        )
        .route(peers::PATH, post(peers::answer))
        .merge(console::routes())
        .fallback(async |uri: Uri| {
            Problem::new(
                StatusCode::NOT_FOUND,
                format!("there is no route {}; see /openapi.json", uri.path()),
            )
        })
        .method_not_allowed_fallback(async |method: Method, uri: Uri| {
            Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                format!("{} does not take {method}; see /openapi.json", uri.path()),
            )
        })
        .with_state(app)
}

/// Adds to each route what they all share.
fn complete(mut document: OpenApi) -> OpenApi {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", bearer);
    components.schemas.values_mut().for_each(leave_open);
    for (path, item) in document
        .paths
        .paths
        .iter_mut()
        .filter(|(path, _)| *path != "/healthz")
    {
        item.get
            .iter_mut()
            .for_each(|read| complete_operation(path, read, false));
        [&mut item.put, &mut item.post, &mut item.delete]
            .into_iter()
            .flatten()
            .for_each(|write| complete_operation(path, write, true));
    }
    document
}

/// The host refuses unknown fields, but a client made from this document must take those that a later release adds.
fn leave_open(schema: &mut RefOr<Schema>) {
    if let RefOr::T(Schema::Object(object)) = schema {
        object
            .additional_properties
            .take_if(|others| matches!(**others, AdditionalProperties::FreeForm(false)));
    }
}

fn complete_operation(path: &str, operation: &mut Operation, writes: bool) {
    let parameter = |name: &str, place, required| {
        ParameterBuilder::new()
            .name(name)
            .parameter_in(place)
            .required(required)
            .schema(Some(String::schema()))
            .build()
    };
    let segments = path
        .split('/')
        .filter_map(|segment| segment.split_once('{')?.1.strip_suffix('}'));
    let parameters = operation.parameters.get_or_insert_default();
    parameters
        .extend(segments.map(|name| parameter(name, ParameterIn::Path, Required::True).into()));
    parameters.push(parameter("namespace", ParameterIn::Query, Required::False).into());
    parameters.extend(
        writes.then(|| parameter("Idempotency-Key", ParameterIn::Header, Required::False).into()),
    );
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let problem = ResponseBuilder::new()
        .description("An error.")
        .content("application/problem+json", problem);
    operation
        .responses
        .responses
        .insert("default".into(), problem.build().into());
    operation.security = Some(vec![SecurityRequirement::new(
        "token",
        Vec::<String>::new(),
    )]);
}
