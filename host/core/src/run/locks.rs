//! Locks between the threads of one run. Each lock has a queue, whose first operation holds it.

use super::Run;
use crate::event::OperationKey;
use crate::{Json, Name};

impl Run {
    /// Adds an operation to a lock's queue, and grants the lock if it is free.
    pub(super) fn request_lock(&mut self, key: OperationKey, name: &Name) {
        let Some(thread) = self.threads.get_mut(&key.thread) else {
            return;
        };
        thread.locks.insert(key.operation, name.clone());
        let queue = self.locks.entry(name.clone()).or_default();
        queue.push_back(key);
        if queue.len() == 1 {
            self.finish_operation(key, Ok(Json::null()));
        }
    }

    /// Removes an operation from a lock's queue, whether it holds the lock or waits for it.
    pub(super) fn release_lock(&mut self, key: OperationKey, name: &Name) {
        let Some(queue) = self.locks.get_mut(name) else {
            return;
        };
        queue.retain(|other| *other != key);
        match queue.front() {
            // This does nothing if that operation already holds the lock.
            Some(&first) => self.finish_operation(first, Ok(Json::null())),
            None => {
                self.locks.remove(name);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::Json;
    use crate::run::test_run::request::{cancel, dead_end, fail, lock, receive, spawn};
    use crate::run::test_run::{TestRun, woken_by};

    /// Thread 0 holds the lock `a` and waits for a message. Threads 2 and 1 wait for the lock, in
    /// that order.
    fn contended() -> TestRun {
        let mut test = TestRun::new("plain");
        test.turn_of(0, [lock("a"), spawn(), spawn()]);
        test.turn_of(0, [receive()]);
        test.turn_of(2, [lock("a"), receive()]);
        test.turn_of(1, [lock("a")]);
        assert!(test.ready_threads().is_empty());
        test
    }

    #[test]
    fn a_lock_is_granted_in_the_order_of_the_requests() {
        let mut test = contended();
        test.send(1).unwrap();
        test.turn_of(0, [cancel(0)]);
        assert_eq!(test.ready_threads(), [2]);
        let responses = test.turn_of(2, [cancel(0)]);
        assert_eq!(woken_by(&responses), Some((0, Ok(Json::null()))));
        assert_eq!(test.ready_threads(), [1]);
    }

    #[test]
    fn a_thread_that_ends_releases_its_locks() {
        let mut test = contended();
        test.send(1).unwrap();
        test.turn_of(0, [dead_end()]);
        assert_eq!(test.ready_threads(), [2]);
    }

    #[test]
    fn a_waiter_that_gives_up_does_not_release_the_lock() {
        let mut test = contended();
        test.send(1).unwrap();
        test.turn_of(2, [cancel(0)]);
        assert!(test.ready_threads().is_empty());
        test.send(2).unwrap();
        test.turn_of(0, [cancel(0)]);
        assert_eq!(test.ready_threads(), [1]);
    }

    #[test]
    fn locks_with_different_names_are_independent() {
        let mut test = TestRun::new("plain");
        test.turn_of(0, [lock("a"), spawn()]);
        test.turn_of(1, [lock("b")]);
        assert_eq!(test.ready_threads(), [0, 1]);
    }

    #[test]
    fn a_failed_thread_keeps_its_lock_for_a_resume() {
        let mut test = contended();
        test.send(1).unwrap();
        test.turn_of(0, [fail(None)]);
        test.change().resume().unwrap();
        test.turn_of(0, []);
        assert!(test.ready_threads().is_empty());
    }

    #[test]
    fn a_thread_that_fails_during_a_cancel_releases_its_locks() {
        let mut test = contended();
        test.cancel();
        test.turn_of(2, []);
        test.turn_of(1, [lock("a")]);
        assert_eq!(test.ready_threads(), [0]);
        test.turn_of(0, [fail(None)]);
        assert_eq!(test.ready_threads(), [1]);
    }
}
