use reprise_core::guest::StepInfo;
use reprise_core::{Json, kind};

use super::*;
use crate::protocol::HeldTask;

const GRACE: Duration = Duration::from_secs(10);
const OPENED_AT: u64 = 1_000_000;

struct Fixture {
    board: Board,
    now: Instant,
    polls: u64,
}

fn build(name: &str) -> BuildId {
    BuildId::of(name.as_bytes())
}

fn worker(id: &'static str, of_build: &str) -> WorkerInfo {
    WorkerInfo {
        id: Name::fixed(id),
        name: Name::fixed(id),
        component: Name::fixed("shop"),
        build: build(of_build),
        capacity: 2,
        replaces_older: false,
        only_run: None,
    }
}

/// For a run on the build `old`, when `new` is current.
fn route() -> Route {
    Route {
        build: build("old"),
        fallback: Some(build("new")),
        parent: None,
        ready_since: Time::from_micros(OPENED_AT),
        max_losses: 4,
    }
}

fn task(run: &str, route: &Route) -> NativeTask {
    let info = StepInfo {
        key: None,
        namespace: Default::default(),
        run: run.parse().unwrap(),
        workflow: Name::fixed("checkout"),
        step: Name::fixed("charge"),
        name: Name::fixed("charge"),
        attempt: 1,
        first_attempt_time: route.ready_since,
        idempotency_key: run.into(),
        heartbeat: None,
    };
    NativeTask {
        id: TaskId::new(&info, route.ready_since),
        input: Json::null(),
        info,
        timeout: None,
        live_log: false,
        is_repeat: false,
    }
}

fn ids(reply: &Assignments) -> Vec<TaskId> {
    reply.tasks.iter().map(|task| task.id.clone()).collect()
}

impl Fixture {
    fn new() -> Self {
        let now = Instant::now();
        Self {
            board: Board::new(
                Opened {
                    instant: now,
                    time: Time::from_micros(OPENED_AT),
                },
                GRACE,
            ),
            now,
            polls: 0,
        }
    }

    fn post(&mut self, run: &str, route: Route) -> TaskId {
        let task = task(run, &route);
        self.board.post(task.clone(), route, self.now);
        task.id
    }

    fn poll(&mut self, worker: &WorkerInfo, held: &[&TaskId]) -> Assignments {
        self.polls += 1;
        let held = held
            .iter()
            .map(|&id| HeldTask {
                id: id.clone(),
                canceled: false,
            })
            .collect();
        let poll = WorkerPoll {
            worker: worker.clone(),
            number: self.polls,
            held,
            leaving: false,
        };
        self.board.begin_poll(&poll, self.now, self.now).unwrap();
        self.board
            .assign(&poll, self.now, Time::default())
            .unwrap_or_default()
    }

    fn report(
        &mut self,
        worker: &WorkerInfo,
        task: &TaskId,
        heartbeat: Option<Json>,
        result: Option<TaskResult>,
    ) {
        let component = worker.component.clone();
        let worker = worker.id.clone();
        self.board
            .report(WorkerReport {
                component,
                worker,
                task: task.clone(),
                heartbeat,
                result,
                log: "".into(),
                log_offset: 0,
            })
            .unwrap();
    }

    fn complete(&mut self, worker: &WorkerInfo, task: &TaskId) {
        self.report(
            worker,
            task,
            None,
            Some(TaskResult::Completed(Json::null())),
        );
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.board.expire(self.now);
    }
}

#[test]
fn a_worker_gets_no_more_than_its_capacity() {
    let mut fixture = Fixture::new();
    let [a, b, c] = ["a", "b", "c"].map(|run| fixture.post(run, route()));
    let old = worker("w", "old");
    assert_eq!(ids(&fixture.poll(&old, &[])), [a.clone(), b.clone()]);
    assert_eq!(ids(&fixture.poll(&old, &[&a, &b])), []);
    fixture.complete(&old, &a);
    // This poll was sent before the report was acknowledged.
    assert_eq!(ids(&fixture.poll(&old, &[&a, &b])), [c]);
    assert_eq!(fixture.board.finished(&a).unwrap().build, build("old"));
}

#[test]
fn a_task_in_a_lost_reply_is_handed_out_again() {
    let mut fixture = Fixture::new();
    let task = fixture.post("a", route());
    fixture.poll(&worker("w", "old"), &[]);
    assert_eq!(ids(&fixture.poll(&worker("w", "old"), &[])), [task]);
}

#[test]
fn a_delayed_poll_takes_no_task_away() {
    let mut fixture = Fixture::new();
    let task = fixture.post("a", route());
    fixture.poll(&worker("w", "old"), &[]);
    let delayed = WorkerPoll {
        worker: worker("w", "old"),
        number: 0,
        held: Vec::new(),
        leaving: false,
    };
    assert!(
        fixture
            .board
            .begin_poll(&delayed, fixture.now, fixture.now)
            .is_err()
    );
    assert!(fixture.board.is_handed_out(&task));
}

#[test]
fn a_silent_workers_task_goes_on_elsewhere_from_its_last_heartbeat() {
    let mut fixture = Fixture::new();
    let task = fixture.post("a", route());
    let first = worker("first", "old");
    let second = worker("second", "old");
    fixture.poll(&first, &[]);
    fixture.report(&first, &task, Some(Json::of(&7)), None);
    assert_eq!(ids(&fixture.poll(&second, &[])), []);
    fixture.pass(WORKER_LEASE);
    let again = fixture.poll(&second, &[]).tasks.remove(0);
    assert_eq!(
        (again.info.attempt, again.info.heartbeat),
        (1, Some(Json::of(&7)))
    );

    assert_eq!(
        fixture.poll(&first, &[&task]).cancel,
        std::slice::from_ref(&task)
    );
    fixture.complete(&first, &task);
    assert!(fixture.board.finished(&task).is_none());
}

#[test]
fn after_a_failover_workers_announce_before_older_tasks_are_handed_out() {
    let mut fixture = Fixture::new();
    let earlier = Route {
        ready_since: Time::from_micros(OPENED_AT - 1),
        ..route()
    };
    let [running, lost] = ["running", "lost"].map(|run| fixture.post(run, earlier.clone()));
    let idle = worker("idle", "old");
    let busy = worker("busy", "old");
    assert_eq!(ids(&fixture.poll(&idle, &[])), []);
    fixture.poll(&busy, &[&running]);
    fixture.pass(ANNOUNCE_WINDOW);
    assert_eq!(ids(&fixture.poll(&idle, &[])), [lost]);
    fixture.complete(&busy, &running);
    assert!(fixture.board.finished(&running).is_some());
}

#[test]
fn a_result_waits_for_its_run_to_be_loaded() {
    let mut fixture = Fixture::new();
    let id = task("a", &route()).id;
    fixture.poll(&worker("w", "old"), &[&id]);
    fixture.complete(&worker("w", "old"), &id);
    fixture.post("a", route());
    assert!(fixture.board.finished(&id).is_some());
}

#[test]
fn a_run_that_lost_a_result_gets_it_again_and_the_step_runs_once() {
    let mut fixture = Fixture::new();
    let task = fixture.post("a", route());
    fixture.poll(&worker("w", "old"), &[]);
    fixture.complete(&worker("w", "old"), &task);
    assert!(fixture.board.finished(&task).is_some());
    fixture.post("a", route());
    assert_eq!(ids(&fixture.poll(&worker("w", "old"), &[])), []);
    assert!(fixture.board.finished(&task).is_some());
    fixture.board.cancel(&task);
    assert!(fixture.board.tasks.is_empty());
}

#[test]
fn the_current_build_takes_over_after_the_grace_period_but_not_from_a_pinned_run() {
    let mut fixture = Fixture::new();
    let new = worker("new", "new");
    fixture.pass(GRACE);
    fixture.poll(
        &WorkerInfo {
            capacity: 1,
            ..worker("old", "old")
        },
        &[],
    );
    let task = fixture.post("a", route());
    fixture.post(
        "pinned",
        Route {
            fallback: None,
            ..route()
        },
    );
    assert_eq!(ids(&fixture.poll(&new, &[])), []);
    fixture.pass(WORKER_LEASE);
    assert_eq!(ids(&fixture.poll(&new, &[])), []);
    fixture.pass(GRACE);
    assert_eq!(ids(&fixture.poll(&worker("other", "other"), &[])), []);
    assert_eq!(ids(&fixture.poll(&new, &[])), [task]);
}

#[test]
fn a_task_that_another_build_cannot_take_waits_for_its_own() {
    let mut fixture = Fixture::new();
    let task = fixture.post("a", route());
    let dev = WorkerInfo {
        replaces_older: true,
        ..worker("dev", "edited")
    };
    let old = worker("old", "old");
    let unfit = || Some(TaskResult::Unfit("no such step".into()));
    assert_eq!(ids(&fixture.poll(&dev, &[])), std::slice::from_ref(&task));
    fixture.report(&dev, &task, None, unfit());
    assert_eq!(ids(&fixture.poll(&dev, &[])), []);
    assert!(fixture.board.roster(None, fixture.now).tasks[0].needs_worker);

    fixture.poll(&old, &[]);
    fixture.report(&old, &task, None, unfit());
    assert_eq!(
        fixture
            .board
            .finished(&task)
            .unwrap()
            .outcome
            .unwrap_err()
            .kind,
        kind::INVALID
    );
}

#[test]
fn a_worker_for_one_run_takes_no_other_runs_task() {
    let mut fixture = Fixture::new();
    fixture.post("another", route());
    let child = fixture.post(
        "child",
        Route {
            parent: "mine".parse().ok(),
            ..route()
        },
    );
    let own = fixture.post("mine", route());
    let worker = WorkerInfo {
        only_run: "mine".parse().ok(),
        ..worker("w", "old")
    };
    assert_eq!(ids(&fixture.poll(&worker, &[])), [child, own]);
}

#[test]
fn a_task_that_no_run_asks_for_is_canceled() {
    let mut fixture = Fixture::new();
    let id = task("gone", &route()).id;
    let old = worker("w", "old");
    let mut waited = Duration::ZERO;
    while waited < TASK_LEASE {
        assert_eq!(fixture.poll(&old, &[&id]).cancel, []);
        fixture.pass(WORKER_LEASE / 2);
        waited += WORKER_LEASE / 2;
    }
    assert_eq!(fixture.poll(&old, &[&id]).cancel, [id]);
}

#[test]
fn a_task_that_keeps_losing_its_worker_is_given_up_and_takes_no_other_with_it() {
    let mut fixture = Fixture::new();
    let poison = fixture.post("a", route());
    let innocent = fixture.post("b", route());
    for (round, id) in ["w0", "w1", "w2", "w3"].into_iter().enumerate() {
        let doomed = worker(id, "old");
        let tasks = ids(&fixture.poll(&doomed, &[]));
        assert_eq!(tasks.contains(&innocent), round < 2);
        assert!(tasks.contains(&poison));
        fixture.now += WORKER_LEASE;
        fixture.board.expire(fixture.now);
    }
    assert!(fixture.board.finished(&poison).unwrap().is_given_up);
    assert_eq!(ids(&fixture.poll(&worker("last", "old"), &[])), [innocent]);
}
