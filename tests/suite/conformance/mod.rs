//! One suite for every language's examples: `conformance::LANGUAGE::{live,replayed}::CHECK`.

mod model;
mod outside;
mod stage;
mod values;

use self::stage::Stage;

/// Makes a test of each `fn(&Stage)`, for a daemon that keeps its instances and for one that replays at every turn.
macro_rules! checks {
    ($language:ident: $($module:ident::$check:ident,)+) => {
        checks!(live, false, $language: $($module::$check,)+);
        checks!(replayed, true, $language: $($module::$check,)+);
    };
    ($mode:ident, $replays:literal, $language:ident: $($module:ident::$check:ident,)+) => {
        mod $mode {$(
            #[test]
            fn $check() {
                let stage = crate::conformance::Stage::shared(stringify!($language), $replays);
                crate::conformance::$module::$check(&stage);
            }
        )+}
    };
}

/// What holds on the bare WIT too, and then any further checks.
macro_rules! bare {
    ($language:ident: $($further:tt)*) => {
        mod $language {
            checks! {
                $language:
                values::steps_run_in_sequence_and_in_parallel,
                values::values_pass_unchanged,
                values::entropy_repeats_on_replay_and_differs_between_runs,
                values::its_own_sleep_is_durable,
                model::messages_arrive_in_order,
                model::an_actor_keeps_its_total,
                model::uncaught_errors_tell_where_they_arose,
                model::what_is_printed_is_logged_once,
                outside::workflow_code_is_refused_files,
                outside::steps_get_only_granted_files,
                outside::secrets_are_masked_in_the_log,
                $($further)*
            }
        }
    };
}

macro_rules! with_an_sdk {
    ($($language:ident),+) => {$(
        bare! {
            $language:
            values::typed_values_pass_unchanged,
            values::input_that_does_not_fit_is_refused,
            model::a_receive_races_a_timer,
            model::an_unread_message_goes_back,
            model::a_cancel_lets_it_compensate,
            model::states_lock_join_ask_and_recover,
            model::a_signup_reminds_until_it_is_verified,
            outside::workflow_code_is_refused_the_network,
            outside::a_webhook_retries_under_one_key,
            outside::only_granted_hosts_are_reached_also_by_redirect,
        }
    )+};
}

with_an_sdk!(rust, python, js, go);
bare!(c:);
