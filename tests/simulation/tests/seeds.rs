use reprise_simulation::{simulate, simulate_all};

#[test]
fn every_guarantee_holds() {
    let (report, failed) = simulate_all(0..200);
    assert_eq!(failed, [0; 0], "these seeds failed");
    for fault in [
        "crash",
        "pause",
        "restart",
        "clock jump",
        "outage",
        "failed before",
        "failed after",
        "false conflict",
        "operator's command",
    ] {
        assert!(
            report.counts.get(fault) > Some(&10),
            "too few of {fault:?} to prove anything: {:?}",
            report.counts
        );
    }
}

#[test]
fn a_seed_repeats_its_run() {
    let reports = [1, 2, 3].map(simulate);
    assert_eq!([1, 2, 3].map(simulate), reports);
    assert_ne!(reports[0].trace, reports[1].trace);
}
