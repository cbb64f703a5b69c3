//! Finds an address at which other machines can reach a daemon that listens on all interfaces.

use std::net::IpAddr;

/// Linux lists its IPv4 routes here.
const ROUTE_TABLE: &str = "/proc/net/route";

struct Candidate {
    interface: String,
    ip: IpAddr,
}

/// Returns `None` if the machine has no such address, or has several and no reason to prefer one.
pub(crate) fn find_own_ip(listen: IpAddr) -> Option<IpAddr> {
    let mut candidates = Vec::new();
    for interface in if_addrs::get_if_addrs().ok()? {
        if interface.oper_status != if_addrs::IfOperStatus::Down {
            candidates.push(Candidate {
                ip: interface.ip(),
                interface: interface.name,
            });
        }
    }
    let routes = std::fs::read_to_string(ROUTE_TABLE).unwrap_or_default();
    choose(listen, candidates, default_interface(&routes))
}

fn choose(
    listen: IpAddr,
    mut candidates: Vec<Candidate>,
    default_interface: Option<&str>,
) -> Option<IpAddr> {
    candidates.retain(|candidate| is_routable(candidate.ip));
    // A socket on `[::]` takes both families, and one on `0.0.0.0` takes only its own.
    if listen.is_ipv4() || candidates.iter().any(|candidate| candidate.ip.is_ipv4()) {
        candidates.retain(|candidate| candidate.ip.is_ipv4());
    }
    let is_default = |candidate: &&Candidate| Some(&*candidate.interface) == default_interface;
    if let Some(default) = candidates.iter().find(is_default) {
        return Some(default.ip);
    }
    let first = candidates.first()?;
    if candidates
        .iter()
        .any(|other| other.interface != first.interface)
    {
        return None;
    }
    Some(first.ip)
}

fn is_routable(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => !ip.is_loopback() && !ip.is_link_local(),
        IpAddr::V6(ip) => !ip.is_loopback() && !ip.is_unicast_link_local(),
    }
}

/// Returns the interface of the first route whose destination and mask are both zero.
fn default_interface(routes: &str) -> Option<&str> {
    for route in routes.lines() {
        let columns: Vec<&str> = route.split_whitespace().collect();
        if let [interface, "00000000", _, _, _, _, _, "00000000", ..] = columns[..] {
            return Some(interface);
        }
    }
    None
}

/// Returns whether a base URL means "this machine" to whoever uses it.
pub(crate) fn is_loopback_url(url: &str) -> bool {
    url.split('/')
        .nth(2)
        .is_some_and(crate::access::is_loopback)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(listen: &str, addresses: &[(&str, &str)], default: Option<&str>) -> Option<String> {
        let candidates = addresses.iter().map(|(interface, ip)| Candidate {
            interface: interface.to_string(),
            ip: ip.parse().unwrap(),
        });
        choose(listen.parse().unwrap(), candidates.collect(), default).map(|ip| ip.to_string())
    }

    #[test]
    fn the_only_routable_address_is_chosen() {
        let pod = [
            ("lo", "127.0.0.1"),
            ("eth0", "fe80::1"),
            ("eth0", "192.0.2.7"),
        ];
        assert_eq!(chosen("0.0.0.0", &pod, None).unwrap(), "192.0.2.7");
        assert_eq!(chosen("::", &pod, None).unwrap(), "192.0.2.7");
        assert_eq!(chosen("0.0.0.0", &pod[..2], None), None);

        let ipv6_pod = [("lo", "::1"), ("eth0", "2001:db8::7")];
        assert_eq!(chosen("::", &ipv6_pod, None).unwrap(), "2001:db8::7");
        assert_eq!(chosen("0.0.0.0", &ipv6_pod, None), None);
    }

    #[test]
    fn the_default_route_decides_between_interfaces() {
        let routes = "Iface Destination Gateway Flags RefCnt Use Metric Mask\n\
                      docker0 006433C6 00000000 0001 0 0 0 00FFFFFF\n\
                      eth0 00000000 010200C0 0003 0 0 0 00000000\n";
        let machine = [("docker0", "198.51.100.1"), ("eth0", "192.0.2.7")];
        assert_eq!(
            chosen("0.0.0.0", &machine, default_interface(routes)).unwrap(),
            "192.0.2.7"
        );
        assert_eq!(chosen("0.0.0.0", &machine, None), None);
    }
}
