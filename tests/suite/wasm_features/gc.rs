//! Garbage-collected objects, and references to functions and external values.

use reprise_tests::{assert_mentions, json};

use super::{Setup, component};

const TYPES: &str = "
    (type $node (struct (field $next (mut (ref null $node))) (field $value i32)))
    (type $bytes (array (mut i8)))";

/// Each call makes 32 MiB of cycles, twice the limit. It also adds a node to a list that stays
/// alive, and returns the list's length.
const CYCLES: &str = "
    (global $list (mut (ref $node)) (struct.new_default $node))
    (func $work (result i32) (local $count i32) (local $cycle (ref $node))
        (global.set $list (struct.new $node
            (global.get $list)
            (i32.add (struct.get $node $value (global.get $list)) (i32.const 1))))
        (loop $again
            (local.set $cycle (struct.new_default $node))
            (struct.set $node $next (local.get $cycle)
                (struct.new $node (local.get $cycle) (i32.const 0)))
            (local.set $count (i32.add (local.get $count) (i32.const 1)))
            (br_if $again (i32.lt_u (local.get $count) (i32.const 500_000))))
        (i32.add (i32.const 1)
            (struct.get $node $value (struct.get $node $next (global.get $list)))))";

/// Returns code that keeps `count` arrays of `bytes` each, and then drops 64 MiB of small ones. If
/// it catches anything, it returns 0.
fn hoard(count: u32, bytes: u32) -> String {
    format!(
        "{TYPES}
        (type $arrays (array (mut (ref null $bytes))))
        (func $work (result i32) (local $kept (ref $arrays)) (local $count i32)
            (block $caught (try_table (catch_all $caught)
                (local.set $kept (array.new_default $arrays (i32.const {count})))
                (loop $keep
                    (array.set $arrays (local.get $kept) (local.get $count)
                        (array.new_default $bytes (i32.const {bytes})))
                    (local.set $count (i32.add (local.get $count) (i32.const 1)))
                    (br_if $keep (i32.lt_u (local.get $count) (i32.const {count}))))
                (loop $waste
                    (drop (array.new_default $bytes (i32.const 65_536)))
                    (local.set $count (i32.add (local.get $count) (i32.const 1)))
                    (br_if $waste (i32.lt_u (local.get $count) (i32.const 1024))))
                (return (array.len (local.get $kept)))))
            (i32.const 0))"
    )
}

#[test]
fn cycles_are_freed_and_live_objects_outlast_turns_and_steps() {
    let setup = Setup::new();
    setup.deploy(&format!("{TYPES} {CYCLES}"));
    let run = setup.start("state");
    assert_eq!(run.output(), 2);
    assert!(setup.daemon.metric("reprise_replayed_entries_total") > 0.0);
    // The steps share an instance, and so its list.
    assert_eq!(setup.start("step").output(), 1);
    assert_eq!(setup.start("step").output(), 2);

    let profile = setup.rig.files.path("profile.json");
    let arguments = ["profile", &run.id, "-o", &profile];
    setup.rig.cli(&arguments).succeeds();
    assert!(std::fs::read_to_string(profile).unwrap().contains("work"));
}

#[test]
fn functions_from_the_cache_keep_their_objects_alive() {
    let setup = Setup::new();
    // Only a component of over 2 MiB uses the cache of functions. The name is new on each run, so
    // that the whole component is in no cache.
    let padding = "x".repeat(2 << 20);
    for version in 1..=2 {
        let name = format!("{}-{version}", setup.daemon.url().unwrap());
        setup.deploy(&format!(
            r#"{TYPES} {CYCLES} (@custom "{name}" "{padding}")"#
        ));
        assert_eq!(setup.start("state").output(), 2);
    }
}

#[test]
fn a_full_heap_is_a_limit_that_the_guest_cannot_catch() {
    let setup = Setup::new();
    for (count, bytes) in [(1000, 65_536), (1, 1 << 30), (1, u32::MAX)] {
        setup.deploy(&hoard(count, bytes));
        setup.assert_over_limit(&["GC heap", "`memory_bytes` of 16777216"]);
    }

    // This heap is refused more room again and again, but each collection frees enough.
    setup.deploy(&hoard(48, 65_536));
    assert_eq!(setup.start("step").output(), 48);
}

#[test]
fn a_state_that_filled_its_heap_resumes_with_a_higher_limit() {
    let setup = Setup::new();
    setup.deploy(&hoard(100, 65_536));
    let run = setup.start("state");
    run.stops_as("RESUMABLE");
    let limits = "[limits]\nmemory_bytes = 134217728";
    setup.rig.files.write("limits.toml", limits);
    setup.daemon.terminate();
    setup.daemon.restart();
    run.post("/resume").ok();
    assert_eq!(run.output(), 100);
}

#[test]
fn the_heap_and_the_memories_share_one_limit() {
    let setup = Setup::new();
    setup.deploy(&format!("(memory 200) {}", hoard(48, 65_536)));
    setup.assert_over_limit(&["`memory_bytes`"]);
}

#[test]
fn an_object_that_cannot_be_made_at_the_start_refuses_the_component() {
    let code = format!(
        "{TYPES}
        (global (ref $bytes) (array.new_default $bytes (i32.const 100_000_000)))
        (func $work (result i32) (i32.const 0))"
    );
    Setup::new().assert_refused(component(&code, 0), &["GC heap", "`memory_bytes`"]);
}

#[test]
fn an_endless_loop_of_allocations_is_stopped() {
    let setup = Setup::with(r#"turn_cpu = "50ms""#, &[]);
    setup.deploy(&format!(
        "{TYPES}
        (func $work (result i32)
            (loop $again (drop (struct.new_default $node)) (br $again))
            (i32.const 0))"
    ));
    let stopped = setup.start("state").stops_as("RESUMABLE");
    assert_mentions(&stopped["failure"]["message"], &["`turn_cpu`"]);
    let step = setup.start_with("step", json!({"retries": 0, "timeout": 0.05}));
    assert_eq!(step.failure()["kind"], "timeout");
}

#[test]
fn external_and_function_references_can_be_stored_and_used() {
    let setup = Setup::new();
    setup.deploy(&format!(
        "{TYPES}
        (type $unary (func (param i32) (result i32)))
        (table $externals 0 externref)
        (func $double (type $unary) (i32.mul (local.get 0) (i32.const 2)))
        (elem declare func $double)
        (func $work (result i32)
            (drop (table.grow $externals
                (extern.convert_any (struct.new $node (ref.null $node) (i32.const 21)))
                (i32.const 1)))
            (drop (array.new_default $bytes (i32.const 1_000_000)))
            (call_ref $unary
                (struct.get $node $value (ref.cast (ref $node)
                    (any.convert_extern (table.get $externals (i32.const 0)))))
                (ref.func $double)))"
    ));
    assert_eq!(setup.start("state").output(), 42);
}
