use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::join_all;

use super::*;

const INSTANCE_BYTES: usize = 800;

/// Steps share 800 bytes, turns 200, parked guests 400 and warm instances 200.
fn budget() -> MemoryBudget {
    MemoryBudget::new(Some(4 * INSTANCE_BYTES), INSTANCE_BYTES).unwrap()
}

#[tokio::test]
async fn instances_that_all_grow_to_their_limit_finish_within_the_bound() {
    let budget = budget();
    let used = AtomicUsize::new(0);
    let grow = async |increment: usize| {
        let account = budget.account_for_step();
        for bytes in (increment..=INSTANCE_BYTES).step_by(increment) {
            account.run_with(bytes).await;
            let total = used.fetch_add(increment, Ordering::Relaxed) + increment;
            assert!(total <= 2 * INSTANCE_BYTES, "{total}");
            tokio::task::yield_now().await;
        }
        used.fetch_sub(INSTANCE_BYTES, Ordering::Relaxed);
    };
    join_all([1, 10, 50, 400, 800].repeat(8).into_iter().map(grow)).await;
    assert_eq!(used.into_inner(), 0);
}

#[test]
fn large_steps_that_hang_stop_neither_turns_nor_small_steps() {
    let budget = budget();
    let hanging = [(); 3].map(|()| budget.account_for_step());
    assert!(hanging[0].try_run_with(800));
    assert!(hanging[1].try_run_with(600));
    assert!(hanging[2].try_run_with(50));
    assert!(!hanging[2].try_run_with(100));
    assert!(budget.account_for_step().try_run_with(25));
    assert!(budget.account_for_workflow().try_run_with(800));
}

#[test]
fn an_instance_is_kept_only_if_it_fits_and_then_delays_no_turn() {
    let budget = budget();
    let [first, second, third] = [(); 3].map(|()| budget.account_for_workflow());
    assert!(first.try_run_with(300));
    assert!(!second.try_run_with(300));
    assert!(first.try_keep());
    assert!(second.try_run_with(300));
    assert!(!second.try_keep());
    drop(second);

    // A parked guest that grows in a later turn gives its place back.
    assert!(first.try_keep());
    assert!(first.try_run_with(800));
    assert!(third.try_run_with(150));
    assert!(third.try_keep());
}

#[test]
fn a_bound_that_is_too_small_for_one_instance_is_refused() {
    let error = MemoryBudget::new(Some(2399), INSTANCE_BYTES).err().unwrap();
    assert!(error.message.contains("raise it to 2400"), "{error}");
    assert!(MemoryBudget::new(None, usize::MAX).is_ok());
}
