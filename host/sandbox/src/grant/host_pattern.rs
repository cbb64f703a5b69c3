//! Where a step may send HTTP requests.

use std::str::FromStr;

use reprise_core::{Error, Result};
use serde::{Deserialize, Deserializer};
use url::{Host, Url};

/// `HOST`, `*.DOMAIN` or `*`, and then `:PORT` unless every port is meant.
#[derive(Clone, Debug, PartialEq)]
pub struct HostPattern {
    hosts: Hosts,
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq)]
enum Hosts {
    All,
    /// Holds the suffix, with its leading dot.
    Below(String),
    One(Host),
}

impl HostPattern {
    pub(crate) fn allows(&self, url: &Url) -> bool {
        let host_fits = match &self.hosts {
            Hosts::All => true,
            Hosts::Below(suffix) => url.domain().is_some_and(|domain| domain.ends_with(suffix)),
            Hosts::One(host) => url.host().is_some_and(|asked| asked == *host),
        };
        host_fits
            && self
                .port
                .is_none_or(|port| url.port_or_known_default() == Some(port))
    }
}

impl FromStr for HostPattern {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let invalid = || {
            Error::invalid(format!(
                "`{text}` is not a host; write it like api.example.com, localhost:8080, [::1]:8080, *.example.com or *"
            ))
        };
        let (hosts, port) = match text.rsplit_once(':') {
            Some((hosts, port)) if !text.ends_with(']') => {
                (hosts, Some(port.parse().map_err(|_| invalid())?))
            }
            _ => (text, None),
        };
        let parse = |host: &str| {
            Host::parse(host)
                .ok()
                .filter(|_| !host.contains(['*', '=', ',']))
                .ok_or_else(invalid)
        };
        let hosts = match hosts.strip_prefix("*.") {
            Some(domain) => Hosts::Below(format!(".{}", parse(domain)?)),
            None if hosts == "*" => Hosts::All,
            None => Hosts::One(parse(hosts)?),
        };
        Ok(Self { hosts, port })
    }
}

impl<'de> Deserialize<'de> for HostPattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::deserialize_text(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_allow_only_what_they_name() {
        for (pattern, url, allowed) in [
            ("API.shop.test", "https://api.shop.test:8443/x", true),
            ("shop.test", "https://api.shop.test", false),
            ("shop.test", "https://shop.test@other.test", false),
            ("shop.test:443", "https://shop.test", true),
            ("shop.test:443", "http://shop.test", false),
            ("*.shop.test", "https://a.b.shop.test", true),
            ("*.shop.test", "https://shop.test", false),
            ("*.shop.test", "https://workshop.test", false),
            ("[::1]", "http://[0::1]:80", true),
            ("127.0.0.1:81", "http://127.0.0.1:82", false),
            ("*:443", "https://any.test", true),
        ] {
            assert_eq!(
                pattern
                    .parse::<HostPattern>()
                    .unwrap()
                    .allows(&url.parse().unwrap()),
                allowed,
                "{pattern} {url}"
            );
        }
        for text in [
            "",
            "https://shop.test",
            "shop.test/x",
            "a.*.test",
            "*.",
            "shop.test:99999",
        ] {
            assert!(text.parse::<HostPattern>().is_err(), "{text}");
        }
    }
}
