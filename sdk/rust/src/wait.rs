//! Waiting for several things. A wake-up polls only the branch that it concerns, however many there
//! are.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;

use futures_util::future::{self, select};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt, TryFutureExt};
use serde::de::DeserializeOwned;

use crate::{Failure, IntoDuration, Pending, Receive, Result, Started, sleep};

/// What [`all`] waits for: any operation, or any future that gives a [`Result`].
pub trait Branch {
    /// What it gives when it succeeds.
    type Value;

    #[doc(hidden)]
    fn hold(self) -> impl Future<Output = Result<Held<Self::Value>>>;
}

/// The result of a branch whose siblings are still open.
pub enum Held<T> {
    Value(T),
    /// A message, which must go back to its channel if user code never gets to see it.
    Unread(Pending<T>, fn(&Pending<T>) -> Result<T>),
}

impl<T, F: Future<Output = Result<T>>> Branch for F {
    type Value = T;

    fn hold(self) -> impl Future<Output = Result<Held<T>>> {
        self.map_ok(Held::Value)
    }
}

impl<T: DeserializeOwned> Branch for Receive<T> {
    type Value = T;

    async fn hold(self) -> Result<Held<T>> {
        self.handle().succeeded().await?;
        Ok(Held::Unread(self.into_future(), Pending::take))
    }
}

fn numbered<F: Future>(
    futures: impl Iterator<Item = F>,
) -> FuturesUnordered<impl Future<Output = (usize, F::Output)>> {
    futures
        .enumerate()
        .map(|(position, future)| future.map(move |output| (position, output)))
        .collect()
}

/// Runs the branches at once, and gives their values in the order given. The first failure drops
/// the others.
pub async fn all<B: Branch>(branches: impl IntoIterator<Item = B>) -> Result<Vec<B::Value>> {
    let mut open = numbered(branches.into_iter().map(B::hold));
    let mut finished: Vec<_> = (0..open.len()).map(|_| None).collect();
    while let Some((position, held)) = open.next().await {
        finished[position] = Some(held?);
    }
    let read = |held| match held {
        Held::Value(value) => Ok(value),
        Held::Unread(message, take) => take(&message),
    };
    finished.into_iter().flatten().map(read).collect()
}

/// Runs the branches at once. Gives the position and value of the first to finish, or its failure,
/// and drops the rest.
pub async fn any<T>(
    branches: impl IntoIterator<Item: IntoFuture<Output = Result<T>>>,
) -> Result<(usize, T)> {
    let first = numbered(branches.into_iter().map(IntoFuture::into_future))
        .next()
        .await;
    let (position, result) = first.ok_or_else(nothing_to_wait_for)?;
    Ok((position, result?))
}

/// Which branch of a [`race`] finished first, and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Either<L, R> {
    /// The first branch.
    Left(L),
    /// The second branch.
    Right(R),
}

/// Like [`any`], for two branches of different types.
pub async fn race<L, R>(
    left: impl IntoFuture<Output = Result<L>>,
    right: impl IntoFuture<Output = Result<R>>,
) -> Result<Either<L, R>> {
    match select(pin!(left.into_future()), pin!(right.into_future())).await {
        future::Either::Left((left, _)) => left.map(Either::Left),
        future::Either::Right((right, _)) => right.map(Either::Right),
    }
}

/// Gives `None`, and drops `work`, if it has not finished in time.
pub async fn within<T>(
    limit: impl IntoDuration,
    work: impl IntoFuture<Output = Result<T>>,
) -> Result<Option<T>> {
    Ok(match race(work, sleep(limit)).await? {
        Either::Left(value) => Some(value),
        Either::Right(()) => None,
    })
}

/// Waits until one of the operations has finished, and gives its position. See
/// [`wait_combination`].
pub async fn wait_any(operations: &[&dyn Started]) -> Result<usize> {
    wait_combination(&operations.chunks(1).collect::<Vec<_>>()).await
}

/// Waits until every operation of one combination has finished, well or badly, and gives that one's
/// position.
///
/// It reads and cancels nothing: ask each operation whether it
/// [`is_finished`](Started::is_finished), then await it or drop it. It fails if the run is
/// canceled.
pub async fn wait_combination(combinations: &[&[&dyn Started]]) -> Result<usize> {
    let mut missing = vec![0_usize; combinations.len()];
    // An operation has room for one waker, so it is watched once however many combinations it is
    // in.
    let mut watched = BTreeMap::new();
    for (position, combination) in combinations.iter().enumerate() {
        for handle in combination.iter().map(|operation| operation.handle()) {
            missing[position] += 1;
            watched
                .entry(handle.operation)
                .or_insert((handle, Vec::new()))
                .1
                .push(position);
        }
    }
    if let Some(empty) = missing.iter().position(|&count| count == 0) {
        return Ok(empty);
    }
    let mut open: FuturesUnordered<_> = (watched.values())
        .map(|(handle, positions)| {
            poll_fn(move |context| handle.poll_finished(context).map_ok(|()| positions))
        })
        .collect();
    while let Some(positions) = open.next().await {
        for &position in positions? {
            missing[position] -= 1;
            if missing[position] == 0 {
                return Ok(position);
            }
        }
    }
    Err(nothing_to_wait_for())
}

fn nothing_to_wait_for() -> Failure {
    Failure::invalid("a wait for the first of an empty list can never finish".into())
}
