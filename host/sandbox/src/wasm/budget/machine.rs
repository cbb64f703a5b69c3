//! Finds out how much memory this process may use.

use std::fs::read_to_string;

/// This is assumed on a system that has none of the files below, such as macOS.
const ASSUMED_BYTES: usize = 8 << 30;
/// A container's limit, with version 2 and version 1 of cgroups.
const CGROUP_LIMITS: [&str; 2] = [
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
];

pub fn memory_bytes() -> usize {
    let mut bytes = physical_bytes().unwrap_or(ASSUMED_BYTES);
    for path in CGROUP_LIMITS {
        // With no limit, the file holds `max` or a huge number.
        if let Ok(text) = read_to_string(path)
            && let Ok(limit) = text.trim().parse()
        {
            bytes = bytes.min(limit);
        }
    }
    bytes
}

fn physical_bytes() -> Option<usize> {
    let text = read_to_string("/proc/meminfo").ok()?;
    let total = text
        .lines()
        .find_map(|line| line.strip_prefix("MemTotal:"))?;
    let kibibytes: usize = total.split_whitespace().next()?.parse().ok()?;
    kibibytes.checked_mul(1024)
}
