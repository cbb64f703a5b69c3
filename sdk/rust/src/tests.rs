//! The executor and the waits, against a scripted host.

use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::Poll;

use self::host::{CANCEL, canceled, done, failed};
use crate::executor::{OnDrop, block_on};
use crate::{
    Either, Failure, Json, Pending, Receive, Result, Started, all, any, race, wait_any,
    wait_combination,
};

pub mod host {
    use std::cell::RefCell;
    use std::collections::VecDeque;

    use crate::bindings::types::{Failure, Outcome};

    /// `None` is the run's cancel.
    pub type Event = Option<(u64, Outcome)>;

    pub const CANCEL: Event = None;

    thread_local! {
        pub static SCRIPT: RefCell<VecDeque<Event>> = RefCell::default();
        static CANCELED: RefCell<Vec<u64>> = RefCell::default();
    }

    fn failure(kind: &str, cause: Option<u64>) -> Failure {
        Failure {
            kind: kind.into(),
            message: String::new(),
            retryable: false,
            details: None,
            stack: None,
            cause,
        }
    }

    pub fn done(operation: u64, output: impl ToString) -> Event {
        Some((operation, Ok(output.to_string())))
    }

    pub fn failed(operation: u64) -> Event {
        Some((operation, Err(failure("Declined", Some(operation)))))
    }

    pub fn canceled() -> Vec<u64> {
        let mut canceled = CANCELED.take();
        canceled.sort_unstable();
        canceled
    }

    pub fn next() -> Result<(u64, Outcome), Failure> {
        let event = SCRIPT
            .with_borrow_mut(VecDeque::pop_front)
            .expect("the guest waits for more than the script has");
        event.ok_or_else(|| failure("canceled", None))
    }

    pub fn cancel(operation: u64) {
        CANCELED.with_borrow_mut(|canceled| canceled.push(operation));
    }
}

fn run<T>(
    script: impl IntoIterator<Item = host::Event>,
    code: impl Future<Output = Result<T>>,
) -> Result<T> {
    host::SCRIPT.set(script.into_iter().collect());
    let result = block_on(pin!(code)).flatten();
    assert!(
        host::SCRIPT.take().is_empty(),
        "the guest ended before the script did"
    );
    result
}

fn step(operation: u64) -> Pending<u64> {
    Pending::new(operation, OnDrop::Stop, "the output")
}

fn receive(operation: u64) -> Receive<u64> {
    Receive::new(operation)
}

#[test]
fn all_keeps_the_order_given_and_polls_each_branch_twice() {
    const BRANCHES: u64 = 10_000;
    let polls = &Cell::new(0);
    let counted = |mut step: Pending<u64>| {
        poll_fn(move |context| {
            polls.set(polls.get() + 1);
            Pin::new(&mut step).poll(context)
        })
    };
    let outputs = run(
        (0..BRANCHES).rev().map(|n| done(n, n)),
        all((0..BRANCHES).map(step).map(counted)),
    );
    assert_eq!(outputs.unwrap(), Vec::from_iter(0..BRANCHES));
    assert_eq!((polls.get(), canceled()), (2 * BRANCHES, vec![]));
}

#[test]
fn a_failure_keeps_its_cause_and_cancels_the_open_branches() {
    let failure = run([done(1, 1), failed(2)], all((1..=4).map(step))).unwrap_err();
    assert_eq!(failure.context("paying").into_wit().cause, Some(2));
    assert_eq!(canceled(), [3, 4]);
}

#[test]
fn any_gives_the_first_to_finish_and_ignores_strangers() {
    assert_eq!(
        run([done(9, 0), done(2, 20)], any((1..=3).map(step))).unwrap(),
        (1, 20)
    );
    assert_eq!(canceled(), [1, 3]);
    assert_eq!(
        run([], any(Vec::<Pending<u64>>::new())).unwrap_err().kind(),
        "invalid"
    );
}

#[test]
fn only_a_message_that_was_not_read_goes_back() {
    let code = async {
        let read = receive(1);
        let _unread = receive(2);
        let _open = receive(3);
        step(4).await?;
        read.await
    };
    assert_eq!(
        run([done(1, 10), done(2, 20), done(4, 0)], code).unwrap(),
        10
    );
    assert_eq!(canceled(), [2, 3]);
}

#[test]
fn a_join_that_loses_a_race_puts_its_messages_back() {
    let code = || race(all([receive(1), receive(2)]), step(3));
    assert!(matches!(
        run([done(1, 10), done(3, 0)], code()),
        Ok(Either::Right(0))
    ));
    assert_eq!(canceled(), [1, 2]);
    assert!(
        matches!(run([done(1, 10), done(2, 20)], code()), Ok(Either::Left(messages)) if messages == [10, 20])
    );
    assert_eq!(canceled(), [3]);
}

#[test]
fn a_combination_tells_what_finished() {
    let code = async {
        let shared = receive(1);
        let left = step(2);
        let right = step(3);
        let winner = wait_combination(&[&[&shared, &left], &[&shared, &right]]).await?;
        Ok((
            winner,
            [
                shared.is_finished(),
                left.is_finished(),
                right.is_finished(),
            ],
            right.await.is_err(),
        ))
    };
    assert_eq!(
        run([done(1, 10), failed(3)], code).unwrap(),
        (1, [true, false, true], true)
    );
    assert_eq!(canceled(), [1, 2]);
}

#[test]
fn a_cancel_fails_every_open_wait_and_later_steps_run() {
    let code = async {
        let early = step(1);
        let aside = step(2);
        let awaited = step(3);
        assert!(wait_any(&[&awaited]).await.unwrap_err().is_canceled());
        assert!(aside.await.unwrap_err().is_canceled());
        Ok(early.await? + step(4).await?)
    };
    assert_eq!(run([done(1, 1), CANCEL, done(4, 2)], code).unwrap(), 3);
    assert!(canceled().is_empty());
}

#[test]
fn a_cancel_ends_code_that_waits_for_no_operation() {
    assert!(
        run([CANCEL], pending::<Result>())
            .unwrap_err()
            .is_canceled()
    );
}

#[test]
fn a_future_that_wakes_itself_does_not_end_the_turn() {
    let mut yielded = false;
    let code = poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut yielded, true) {
            Poll::Ready(Ok(7))
        } else {
            Poll::Pending
        }
    });
    assert_eq!(run([], code).unwrap(), 7);
}

#[test]
fn raw_json_keeps_its_text() {
    let text = r#"{"b": 1.10, "a": [123456789012345678901234567890, 1E400, "\u00e9"]}"#;
    let output = run(
        [done(1, text)],
        Pending::<Json>::new(1, OnDrop::Stop, "the output"),
    )
    .unwrap();
    assert_eq!(Json::new(&[output]).text(), format!("[{text}]"));
}

#[test]
fn a_standard_error_gives_its_type_and_place() {
    let parse = || -> Result<u8> { Ok("x".parse()?) };
    let line = line!() - 1;
    let failure = parse().unwrap_err();
    assert_eq!(
        failure.to_string(),
        "ParseIntError: invalid digit found in string"
    );
    assert!(
        failure
            .stack()
            .unwrap()
            .contains(&format!("tests.rs:{line}:"))
    );
    assert_eq!(
        Failure::from(std::io::Error::other("full")).to_string(),
        "std::io::Error: full"
    );
}
