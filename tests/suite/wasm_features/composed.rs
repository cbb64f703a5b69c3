//! Components that are composed of several, each with its own memory.

use super::{Setup, component};

/// Returns 100, plus the number of calls that each library has had.
const CALL_LIBRARIES: &str = "(func $work (result i32) (call $library (i32.const 100)))";

#[test]
fn a_workflow_with_two_libraries_replays_their_memories() {
    let setup = Setup::new();
    setup.deploy_file(component(CALL_LIBRARIES, 2));
    assert_eq!(setup.start("state").output(), 104);
    assert_eq!(setup.start("step").output(), 102);
}

#[test]
fn the_largest_components_take_turns_in_a_small_pool() {
    let setup = Setup::with("", &["--instances", "8"]);
    let tables = "(table 1 funcref)".repeat(64 - 15);
    setup.deploy_file(component(&(tables + CALL_LIBRARIES), 15));
    let runs: Vec<_> = std::thread::scope(|scope| {
        let starts = [(); 24].map(|()| scope.spawn(|| setup.start("state")));
        starts.map(|start| start.join().unwrap()).into()
    });
    for run in runs {
        assert_eq!(run.output(), 130);
    }
}

#[test]
fn too_many_memories_or_tables_are_refused() {
    let setup = Setup::new();
    setup.assert_refused(
        component(CALL_LIBRARIES, 16),
        &["17 memories", "limit is 16", "fewer components"],
    );
    let memories = "(memory 0)".repeat(20);
    setup.assert_refused(
        component(&(memories + CALL_LIBRARIES), 0),
        &["memories, and the limit is 16"],
    );
    let tables = "(table 1 funcref)".repeat(65);
    setup.assert_refused(
        component(&(tables + CALL_LIBRARIES), 0),
        &["65 tables", "limit is 64"],
    );
}
