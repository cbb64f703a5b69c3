//! Exceptions, as C++ and `setjmp` use them.

use reprise_tests::assert_mentions;

use super::{Setup, component};

#[test]
fn a_caught_exception_outlasts_a_turn_and_can_be_thrown_again() {
    let setup = Setup::new();
    setup.deploy(
        "(tag $problem (param i32))
        (global $saved (mut exnref) (ref.null exn))
        (func $work (result i32)
            (if (ref.is_null (global.get $saved)) (then
                (global.set $saved (block $caught (result exnref)
                    (try_table (catch_all_ref $caught) (throw $problem (i32.const 7)))
                    (unreachable)))
                (return (i32.const 0))))
            (block $caught (result i32)
                (try_table (catch $problem $caught) (throw_ref (global.get $saved)))
                (unreachable)))",
    );
    assert_eq!(setup.start("state").output(), 7);
}

#[test]
fn an_uncaught_exception_is_a_panic_that_tells_where_it_arose() {
    let setup = Setup::new();
    let thrown_here = "(tag $problem) (func $work (result i32) (throw $problem))";
    // An exception does not cross from one component to another.
    let thrown_by_a_library = "(func $work (result i32)
        (block $caught (try_table (catch_all $caught) (drop (call $library (i32.const 0)))))
        (i32.const 0))";
    for code in [thrown_here, thrown_by_a_library] {
        setup.deploy_file(component(code, 1));
        for workflow in ["state", "step", "step"] {
            let failure = setup.start(workflow).failure();
            assert_eq!(failure["kind"], "panic");
            assert_mentions(&failure["message"], &["exception and did not catch it"]);
            assert_mentions(&failure["stack"], &["work"]);
        }
    }
}

#[test]
fn the_legacy_encoding_is_refused_with_the_way_to_convert_it() {
    let code = "(func $work (result i32) try catch_all end i32.const 0)";
    Setup::new().assert_refused(component(code, 0), &["legacy", "--translate-to-exnref"]);
}
