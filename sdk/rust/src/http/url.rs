//! Just enough of URLs to send a request and follow a redirect. The host validates the parts.
//!
//! The `url` crate would add its Unicode tables to every component that makes a request.

use crate::{Failure, Result};

#[derive(Debug)]
pub struct Url {
    pub secure: bool,
    pub authority: String,
    /// The path and the query.
    pub target: String,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let (secure, rest) = match without_fragment(text).split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (true, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (false, rest),
            _ => {
                return Err(Failure::invalid(format!(
                    "the URL `{text}` must begin with http:// or https://"
                )));
            }
        };
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let target = format!("/{}", target.strip_prefix('/').unwrap_or(target));
        Ok(Self {
            secure,
            authority: authority.to_owned(),
            target,
        })
    }

    pub fn same_origin(&self, other: &Self) -> bool {
        self.secure == other.secure && self.authority.eq_ignore_ascii_case(&other.authority)
    }

    /// Where a `Location` header points.
    pub fn join(&self, location: &str) -> Result<Self> {
        let location = without_fragment(location);
        if location
            .split(['/', '?'])
            .next()
            .is_some_and(|first| first.contains(':'))
        {
            return Self::parse(location);
        }
        if location.starts_with("//") {
            return Self::parse(&format!(
                "{}:{location}",
                if self.secure { "https" } else { "http" }
            ));
        }
        let ((base, _), (path, query)) = (split_query(&self.target), split_query(location));
        let path = match path.chars().next() {
            None => base.to_owned(),
            Some('/') => without_dots(path),
            Some(_) => without_dots(&format!(
                "{}/{path}",
                base.rsplit_once('/').unwrap_or_default().0
            )),
        };
        Ok(Self {
            secure: self.secure,
            authority: self.authority.clone(),
            target: path + query,
        })
    }
}

fn without_fragment(url: &str) -> &str {
    url.split('#').next().unwrap_or(url)
}

fn split_query(target: &str) -> (&str, &str) {
    target.split_at(target.find('?').unwrap_or(target.len()))
}

fn without_dots(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => {
                kept.pop();
            }
            _ => kept.push(segment),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locations_resolve_against_the_request() {
        let base = Url::parse("https://a:8/b/c?q=/x#f").unwrap();
        for (location, expected) in [
            ("d", (true, "a:8", "/b/d")),
            (
                "../../d?to=http://e/../f",
                (true, "a:8", "/d?to=http://e/../f"),
            ),
            ("./d/..", (true, "a:8", "/b/")),
            ("?r", (true, "a:8", "/b/c?r")),
            ("//e?r#f", (true, "e", "/?r")),
            ("HTTP://e", (false, "e", "/")),
        ] {
            let url = base.join(location).unwrap();
            assert_eq!(
                (url.secure, &*url.authority, &*url.target),
                expected,
                "{location}"
            );
        }
        assert_eq!(base.join("ftp://e/").unwrap_err().kind(), "invalid");
    }
}
