//! Adds to the OpenAPI document what all routes have in common.

use axum::http::StatusCode;
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::path::{Operation, Parameter, ParameterBuilder, ParameterIn};
use utoipa::openapi::schema::AdditionalProperties;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    Content, OpenApi, Ref, RefOr, Required, ResponseBuilder, Schema, SecurityRequirement,
};

use crate::problem::Problem;
use crate::routes::{PROBE_PATHS, SECRET_PATHS};

const JSON_SCHEMA: &str = "#/components/schemas/Json";

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Reprise",
        version = "1",
        description = "A durable workflow host."
    ),
    components(schemas(Problem))
)]
pub(crate) struct Document;

/// Adds the token, the common parameters and the error response to every route.
pub(crate) fn complete(mut document: OpenApi) -> Value {
    let components = document.components.get_or_insert_default();
    components.add_security_scheme(
        "token",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    for schema in components.schemas.values_mut() {
        allow_unknown_fields(schema);
    }
    for (path, item) in &mut document.paths.paths {
        if PROBE_PATHS.contains(&path.as_str()) {
            continue;
        }
        if let Some(read) = &mut item.get {
            complete_operation(path, read);
        }
        for write in [&mut item.put, &mut item.post, &mut item.delete]
            .into_iter()
            .flatten()
        {
            complete_operation(path, write);
            let key = parameter("Idempotency-Key", ParameterIn::Header, Required::False);
            write.parameters.get_or_insert_default().push(key.into());
        }
    }
    let mut document = json!(document);
    correct(&mut document);
    document
}

/// Corrects what the generator leaves invalid or unusable, anywhere in the document.
fn correct(value: &mut Value) {
    if let Some(Value::Object(responses)) = value.get_mut("responses") {
        for (status, response) in responses {
            if let Ok(status) = status.parse::<StatusCode>()
                && response["description"].is_null()
            {
                response["description"] = status.canonical_reason().unwrap_or_default().into();
            }
        }
    }
    if let Some(binary) = value.get_mut("application/octet-stream") {
        binary["schema"] = json!({"type": "string", "format": "binary"});
    }
    // `Json` allows null too. So null would fit two of the choices, which `oneOf` forbids.
    if let Some(Value::Array(choices)) = value.get("oneOf")
        && let Some(any) = choices.iter().find(|choice| choice["$ref"] == JSON_SCHEMA)
    {
        *value = any.clone();
    }
    match value {
        Value::Object(fields) => fields.values_mut().for_each(correct),
        Value::Array(items) => items.iter_mut().for_each(correct),
        _ => {}
    }
}

/// The host refuses unknown fields. But a client that is generated from this document must accept
/// the fields that a later release adds.
fn allow_unknown_fields(schema: &mut RefOr<Schema>) {
    if let RefOr::T(Schema::Object(object)) = schema
        && let Some(AdditionalProperties::FreeForm(false)) = object.additional_properties.as_deref()
    {
        object.additional_properties = None;
    }
}

fn complete_operation(path: &str, operation: &mut Operation) {
    let parameters = operation.parameters.get_or_insert_default();
    for segment in path.split('/') {
        if let Some((_, rest)) = segment.split_once('{')
            && let Some(name) = rest.strip_suffix('}')
        {
            parameters.push(parameter(name, ParameterIn::Path, Required::True).into());
        }
    }
    if !SECRET_PATHS.contains(&path) {
        parameters.push(parameter("namespace", ParameterIn::Query, Required::False).into());
        let no_scopes: Vec<String> = Vec::new();
        operation.security = Some(vec![SecurityRequirement::new("token", no_scopes)]);
    }

    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let error = ResponseBuilder::new()
        .description("An error.")
        .content("application/problem+json", problem)
        .build();
    operation
        .responses
        .responses
        .insert("default".into(), error.into());
}

fn parameter(name: &str, location: ParameterIn, required: Required) -> Parameter {
    ParameterBuilder::new()
        .name(name)
        .parameter_in(location)
        .required(required)
        .schema(Some(String::schema()))
        .build()
}
