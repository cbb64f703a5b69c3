use crate::callback::{CallbackTarget, CallbackToken};
use crate::guest::{Request, Response};
use crate::run::Replay;
use crate::run::test_run::request::{complete, go_to, receive, spawn, step};
use crate::run::test_run::{TestRun, key, name};
use crate::{ErrorKind, Json, Result, Status, ThreadId};

fn url(name: &str, options: &str) -> Request {
    Request::CallbackUrl {
        channel: name.into(),
        options: options.into(),
    }
}

fn ask(message: &str) -> Request {
    Request::Ask {
        action: "approve".into(),
        options: format!(r#"{{"message": "{message}"}}"#),
    }
}

fn tokens(responses: Vec<Response>) -> Vec<CallbackToken> {
    let mut tokens = Vec::new();
    for response in responses {
        if let Response::Url(url) = response {
            tokens.push(url.rsplit('/').next().unwrap().parse().unwrap());
        }
    }
    tokens
}

fn post(test: &mut TestRun, token: &CallbackToken) -> Result<()> {
    let limits = test.limits;
    test.change()
        .send_by_callback(token.clone(), Json::null(), &limits)
}

/// Says what each URL reaches. For an open ask, that is its message.
fn targets(test: &TestRun, tokens: &[CallbackToken]) -> Vec<String> {
    let describe = |token| match test.run.callback_target(token, test.now) {
        Ok(CallbackTarget::Channel) => "channel".into(),
        Ok(CallbackTarget::FutureAsk) => "future".into(),
        Ok(CallbackTarget::Ask(question)) => question.message.unwrap(),
        Err(_) => "nothing".into(),
    };
    tokens.iter().map(describe).collect()
}

#[test]
fn a_url_ends_at_its_expiry_its_one_use_or_the_close_of_its_run() {
    let mut test = TestRun::new("plain");
    let options = [r#"{"expires_in": 5}"#, r#"{"once": true}"#, "{}"];
    let mut requests = options.map(|options| url("in", options)).to_vec();
    requests.push(step("a"));
    let tokens = tokens(test.turn(requests));
    for token in &tokens {
        post(&mut test, token).unwrap();
    }
    assert_eq!(targets(&test, &tokens), ["channel", "nothing", "channel"]);
    test.advance(5);
    assert_eq!(targets(&test, &tokens), ["nothing", "nothing", "channel"]);
    test.succeed_step(key(0, 0));
    test.turn([complete()]);
    for token in &tokens {
        let refusal = post(&mut test, token).unwrap_err();
        assert_eq!(refusal.kind, ErrorKind::NotFound);
    }
    assert_eq!(test.unread().len(), 3);
}

#[test]
fn a_replay_gives_the_recorded_url() {
    let mut test = TestRun::new("plain");
    let made = test.turn([url("in", "{}")]).pop();
    let thread = &test.run.threads()[&ThreadId::FIRST];
    let replay = || Replay::new(test.run.info(thread.entry.clone()), thread, None);
    assert_eq!(replay().handle(url("in", "{}")), Ok(made));
    assert!(replay().handle(url("other", "{}")).is_err());
}

#[test]
fn a_reset_keeps_earlier_urls_and_their_use_and_a_replace_keeps_none() {
    let mut test = TestRun::new("plain");
    let once = url("in", r#"{"once": true}"#);
    let mut all = tokens(test.turn([url("in", "{}"), once, step("a")]));
    test.succeed_step(key(0, 0));
    all.extend(tokens(test.turn([url("in", "{}"), step("b")])));
    post(&mut test, &all[1]).unwrap();
    test.reset(r#"{"step": "work_1"}"#).unwrap();
    assert_eq!(targets(&test, &all), ["channel", "nothing", "nothing"]);
    assert_eq!(test.unread().len(), 1);
    test.replace();
    assert_eq!(targets(&test, &all), ["nothing"; 3]);
}

#[test]
fn only_live_urls_count_against_the_limit() {
    let mut test = TestRun::new("plain");
    test.limits.callbacks = 2;
    for round in 0..3 {
        let expiring = url("in", r#"{"expires_in": 1}"#);
        let made = tokens(test.turn([expiring, url("in", r#"{"once": true}"#), step("a")]));
        assert_eq!(test.run.callback_tokens().count(), 2);
        post(&mut test, &made[1]).unwrap();
        test.advance(1);
        test.succeed_step(key(0, round));
    }
    test.turn([url("in", "{}"), url("in", "{}"), url("in", "{}")]);
    assert_eq!(test.run.status(), Status::Resumable);
    let failure = test.run.view(None).failure.unwrap();
    assert!(failure.message.contains("`expires_in` or `once`"));
}

#[test]
fn no_url_is_made_while_an_old_daemon_is_alive() {
    let mut test = TestRun::new("plain");
    test.run.set_old_readers(true);
    assert!(tokens(test.turn([url("in", "{}")])).is_empty());
    assert_eq!(test.run.status(), Status::Resumable);
}

#[test]
fn a_url_answers_one_ask_and_never_a_later_one() {
    let mut test = TestRun::new("plain");
    let for_ask = url("approve", r#"{"ask": true}"#);
    let mut all = tokens(test.turn([url("approve", "{}"), for_ask, step("mail")]));
    assert_eq!(targets(&test, &all), ["channel", "future"]);
    test.succeed_step(key(0, 0));
    all.extend(tokens(test.turn([ask("first"), url("approve", "{}")])));
    assert_eq!(targets(&test, &all), ["first"; 3]);
    assert!(post(&mut test, &all[0]).is_err());

    let approve = name("approve");
    test.change().answer(&approve, &Json::null(), true).unwrap();
    all.extend(tokens(test.turn([url("approve", "{}"), step("mail")])));
    assert_eq!(targets(&test, &all[3..]), ["future"]);
    test.succeed_step(key(0, 2));
    test.turn([ask("second")]);
    let expected = ["nothing", "nothing", "nothing", "second"];
    assert_eq!(targets(&test, &all), expected);
}

#[test]
fn asks_that_are_open_together_keep_their_own_urls() {
    let link = || url("approve", "{}");
    for requests in [
        [link(), ask("a"), link(), ask("b")],
        [ask("a"), link(), ask("b"), link()],
    ] {
        let mut test = TestRun::new("plain");
        let all = tokens(test.turn(requests));
        assert_eq!(targets(&test, &all), ["a", "b"]);
    }

    let mut test = TestRun::new("plain");
    let mut all = tokens(test.turn([link(), spawn(), step("mail")]));
    all.extend(tokens(test.turn_of(1, [link(), ask("b")])));
    test.succeed_step(key(0, 0));
    test.turn_of(0, [ask("a")]);
    assert_eq!(targets(&test, &all), ["a", "b"]);
}

fn ask_url() -> Request {
    url("approve", r#"{"ask": true}"#)
}

#[test]
fn a_url_fills_a_channel_only_up_to_value_bytes() {
    let mut test = TestRun::new("plain");
    let all = tokens(test.turn([url("in", "{}"), step("a")]));
    test.limits.value_bytes = "null".len() * 2;
    post(&mut test, &all[0]).unwrap();
    post(&mut test, &all[0]).unwrap();
    let refusal = post(&mut test, &all[0]).unwrap_err();
    assert_eq!(refusal.kind, ErrorKind::Overloaded);

    let loaded: crate::Run = Json::of(&test.run).decode().unwrap();
    let room = loaded.check_inbound_room(&name("in"), &Json::null(), &test.limits);
    assert_eq!(room, Err(refusal));

    test.succeed_step(key(0, 0));
    test.turn([receive()]);
    test.turn([step("b")]);
    post(&mut test, &all[0]).unwrap();
    // A sender with a token is limited only by `backlog`.
    test.send(1).unwrap();
    assert_eq!(test.unread().len(), 3);
}

#[test]
fn a_link_ends_if_its_thread_is_interrupted_before_it_asks() {
    let rerun = |test: &mut TestRun| {
        let state = test.run.start().state.clone();
        test.rerun(state.as_str()).unwrap();
    };
    for interrupt in [rerun, TestRun::cancel] {
        let mut test = TestRun::new("plain");
        let mut all = tokens(test.turn([ask_url(), url("in", "{}"), step("mail")]));
        interrupt(&mut test);
        all.extend(tokens(test.turn([ask_url(), ask("later")])));
        assert_eq!(targets(&test, &all), ["nothing", "channel", "later"]);
    }
}

#[test]
fn a_link_passes_to_the_next_state() {
    let mut test = TestRun::new("plain");
    let state = test.run.start().state.clone();
    let all = tokens(test.turn([ask_url(), go_to(state.as_str(), "null")]));
    test.turn([ask("next")]);
    assert_eq!(targets(&test, &all), ["next"]);
}

#[test]
fn a_reminder_for_an_ask_that_has_just_been_answered_never_works() {
    let mut test = TestRun::new("plain");
    test.turn([ask("first"), step("wait")]);
    test.succeed_step(key(0, 1));
    let approve = name("approve");
    test.change().answer(&approve, &Json::null(), true).unwrap();
    let mut all = tokens(test.turn([ask_url(), step("remind")]));
    all.extend(tokens(test.turn([ask_url(), ask("second")])));
    assert_eq!(targets(&test, &all), ["nothing", "second"]);
}

#[test]
fn a_link_that_has_answered_stays_used_after_a_reset() {
    let mut test = TestRun::new("plain");
    let all = tokens(test.turn([ask_url(), step("mail")]));
    test.succeed_step(key(0, 0));
    test.turn([step("b"), ask("first")]);
    let answered = test
        .change()
        .answer_by_callback(all[0].clone(), &Json::null(), false);
    answered.unwrap();
    test.reset(r#"{"step": "work_1"}"#).unwrap();
    assert_eq!(targets(&test, &all), ["nothing"]);
}
