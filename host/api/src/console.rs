//! Serves the web console, which is embedded in the binary.
//!
//! Its files hold no data, so they need no token.

use axum::Router;
use axum::http::{HeaderName, StatusCode, Uri, header};
use axum::response::IntoResponse;
use axum::routing::get;
use include_dir::{Dir, include_dir};

use crate::problem::Problem;

static FILES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/console/src");

/// Every path under these returns the same page. The page's script chooses the view.
const SECTIONS: [&str; 5] = ["runs", "inbox", "workflows", "schedules", "hooks"];

/// Only the console's own scripts run, no string can become markup, and no other site can frame it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-cache"),
];

pub(crate) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let page = get(async || file("index.html"));
    let asset = get(async |uri: Uri| file(uri.path().trim_start_matches("/assets/")));
    let mut router = Router::new()
        .route("/", page.clone())
        .route("/assets/{*path}", asset);
    for section in SECTIONS {
        for rest in ["", "/", "/{*view}"] {
            router = router.route(&format!("/{section}{rest}"), page.clone());
        }
    }
    router
}

fn file(path: &str) -> Result<impl IntoResponse + use<>, Problem> {
    let missing = || {
        Problem::new(
            StatusCode::NOT_FOUND,
            format!("the console has no file `{path}`; reload the page"),
        )
    };
    let file = FILES.get_file(path).ok_or_else(missing)?;
    let media_type = match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => return Err(missing()),
    };
    Ok((
        HEADERS,
        [(header::CONTENT_TYPE, media_type)],
        file.contents(),
    ))
}
