//! Where a step may send HTTP requests.

use std::str::FromStr;

use reprise_core::{Error, Result};
use serde::{Deserialize, Deserializer};
use url::{Host, Url};

/// `HOST`, `*.DOMAIN` or `*`, with an optional `:PORT`. A pattern without a port allows all ports.
#[derive(Clone, Debug, PartialEq)]
pub struct HostPattern {
    hosts: Hosts,
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq)]
enum Hosts {
    All,
    /// The subdomains of a domain. This holds the domain with its leading dot.
    Subdomains(String),
    One(Host),
}

impl HostPattern {
    pub(crate) fn allows(&self, url: &Url) -> bool {
        let host_matches = match &self.hosts {
            Hosts::All => true,
            Hosts::Subdomains(suffix) => {
                url.domain().is_some_and(|domain| domain.ends_with(suffix))
            }
            Hosts::One(host) => url.host().is_some_and(|requested| requested == *host),
        };
        let port_matches = self
            .port
            .is_none_or(|port| url.port_or_known_default() == Some(port));
        host_matches && port_matches
    }
}

impl FromStr for HostPattern {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        let invalid = || {
            Error::invalid(format!(
                "`{text}` is not a host; write it like api.example.com, localhost:8080, [::1]:8080, \
                 *.example.com or *"
            ))
        };
        let (hosts, port) = match text.rsplit_once(':') {
            Some((hosts, port)) if !text.ends_with(']') => {
                (hosts, Some(port.parse().map_err(|_| invalid())?))
            }
            _ => (text, None),
        };
        let parse = |host: &str| {
            if host.contains(['*', '=', ',']) {
                return Err(invalid());
            }
            Host::parse(host).map_err(|_| invalid())
        };
        let hosts = match hosts.strip_prefix("*.") {
            Some(domain) => Hosts::Subdomains(format!(".{}", parse(domain)?)),
            None if hosts == "*" => Hosts::All,
            None => Hosts::One(parse(hosts)?),
        };
        Ok(Self { hosts, port })
    }
}

impl<'de> Deserialize<'de> for HostPattern {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::from_str::deserialize(deserializer)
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
            let parsed: HostPattern = pattern.parse().unwrap();
            let is_allowed = parsed.allows(&url.parse().unwrap());
            assert_eq!(is_allowed, allowed, "{pattern} {url}");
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
