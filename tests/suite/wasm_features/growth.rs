//! A guest sees the maximums that it declares, and never the host's limits.

use super::{Setup, component};

/// This is -1, as the component prints it.
const REFUSED: u32 = u32::MAX;

fn grow_table(table: &str, elements: u32) -> String {
    let null = if table.ends_with("externref") {
        "extern"
    } else {
        "func"
    };
    format!(
        "(table $table {table})
        (func $work (result i32) (table.grow $table (ref.null {null}) (i32.const {elements})))"
    )
}

#[test]
fn growth_past_a_declared_maximum_returns_minus_one() {
    let setup = Setup::new();
    for code in [
        // The first call fits, and the second does not.
        grow_table("1 4 funcref", 2),
        grow_table("1 4 externref", 1_000_000),
        grow_table("1 262144 funcref", 262_144),
        grow_table("1 1000000 funcref", 1_000_000),
        "(func $work (result i32) (memory.grow (i32.const 2)))".into(),
        "(memory $wide i64 0 100000)
        (func $work (result i32) (i32.wrap_i64 (memory.grow $wide (i64.const 100001))))"
            .into(),
    ] {
        setup.deploy(&code);
        assert_eq!(setup.start("state").output(), REFUSED, "{code}");
    }
}

#[test]
fn growth_past_a_limit_of_the_host_stops_the_guest() {
    let setup = Setup::new();
    for table in ["1 funcref", "1 externref", "1 1000000 funcref"] {
        setup.deploy(&grow_table(table, 262_144));
        setup.assert_over_limit(&["at most 262144 elements"]);
    }

    let full_tables = "(table 262144 funcref)".repeat(8);
    setup.deploy(&(full_tables + &grow_table("0 funcref", 1)));
    setup.assert_over_limit(&["2097152 elements together"]);

    let too_large = component(&grow_table("300000 funcref", 0), 0);
    setup.assert_refused(too_large, &["300000", "262144"]);
}
