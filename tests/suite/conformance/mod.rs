//! One suite for every language's examples: `conformance::LANGUAGE::{live,replayed,native}::CHECK`.

mod connect;
mod http;
pub mod model;
pub mod outside;
mod setup;
mod styles;
pub mod values;
mod wire;

pub use self::setup::{Mode, Setup};

/// Makes a test of each `fn(&Stage)`, in a module of this name.
macro_rules! checks {
    ($name:ident, $mode:ident, $language:ident: $($module:ident::$check:ident,)+) => {
        mod $name {$(
            #[test]
            fn $check() {
                let setup = crate::conformance::Setup::shared(stringify!($language), crate::conformance::Mode::$mode);
                crate::conformance::$module::$check(&setup);
            }
        )+}
    };
}

/// What holds on the bare WIT too, and then any further checks.
macro_rules! bare {
    ($name:ident, $mode:ident, $language:ident: $($further:tt)*) => {
        checks! {
            $name, $mode, $language:
            values::steps_run_in_sequence_and_in_parallel,
            values::values_pass_unchanged,
            values::entropy_repeats_on_replay_and_differs_between_runs,
            values::its_own_sleep_is_durable,
            model::messages_arrive_in_order,
            model::a_message_must_fit_its_channel,
            model::an_actor_keeps_its_total,
            model::uncaught_errors_tell_where_they_arose,
            model::what_is_printed_is_logged_once,
            outside::workflow_code_is_refused_files,
            outside::secrets_are_masked_in_the_log,
            $($further)*
        }
    };
}

macro_rules! with_an_sdk {
    ($name:ident, $mode:ident, $language:ident: $($further:tt)*) => {
        bare! {
            $name, $mode, $language:
            values::typed_values_pass_unchanged,
            values::input_that_does_not_fit_is_refused,
            model::a_receive_races_a_timer,
            model::the_stack_shows_the_line_that_waits,
            model::an_unread_message_goes_back,
            model::a_cancel_lets_it_compensate,
            model::a_cancel_waits_for_a_child_and_can_be_repeated,
            model::states_lock_join_ask_and_recover,
            model::a_signup_reminds_until_it_is_verified,
            outside::workflow_code_is_refused_the_network,
            outside::a_webhook_retries_under_one_key,
            connect::values_are_emitted_once_and_a_failure_names_its_delay,
            connect::a_callback_url_delivers_a_typed_request,
            connect::keys_and_debounce_reach_the_host,
            $($further)*
        }
    };
}

macro_rules! with_graphs_and_pipelines {
    ($name:ident, $mode:ident, $language:ident: $($further:tt)*) => {
        with_an_sdk! {
            $name, $mode, $language:
            styles::a_graph_picks_edges_and_waits_for_a_person,
            styles::a_graph_merges_only_what_each_task_changed,
            styles::tasks_that_change_one_field_conflict_unless_they_share_a_lock,
            styles::answers_and_messages_are_merged_like_results,
            styles::a_pipeline_halts_and_goes_on_where_a_person_chooses,
            styles::a_callback_keeps_the_fields_that_its_type_does_not_name,
            $($further)*
        }
    };
}

macro_rules! with_every_style {
    ($name:ident, $mode:ident, $language:ident: $($further:tt)*) => {
        with_graphs_and_pipelines! {
            $name, $mode, $language:
            styles::a_decider_fills_an_order_or_says_why_it_cannot,
            styles::a_decider_hears_each_message_once_and_in_order,
            $($further)*
        }
    };
}

/// `$checks` is one of the macros above.
macro_rules! in_every_mode {
    ($($language:ident: $checks:ident),+) => {$(
        mod $language {
            $checks! {
                live, Live, $language:
                outside::steps_get_only_granted_files,
                outside::only_granted_hosts_are_reached_also_by_redirect,
                http::requests_are_framed_as_servers_expect,
                http::gzip_is_decoded,
                http::lines_are_read_as_they_arrive,
                http::redirects_keep_or_drop_the_method_and_body,
                http::credentials_stay_with_their_origin,
                http::a_damaged_body_is_an_error,
                http::a_gzip_bomb_ends_at_the_memory_limit,
                http::network_errors_keep_their_cause,
            }
            $checks! {
                replayed, Replayed, $language:
                outside::steps_get_only_granted_files,
                outside::only_granted_hosts_are_reached_also_by_redirect,
            }
            $checks! {
                native, Native, $language:
                outside::steps_run_on_the_worker_and_need_no_grant,
                http::requests_are_framed_as_servers_expect,
                http::gzip_is_decoded,
                http::lines_are_read_as_they_arrive,
                http::redirects_keep_or_drop_the_method_and_body,
                http::credentials_stay_with_their_origin,
                http::a_damaged_body_is_an_error,
            }
        }
    )+};
}

// The table of styles in docs/model.md says the same.
in_every_mode!(
    rust: with_graphs_and_pipelines,
    python: with_every_style,
    js: with_every_style,
    go: with_an_sdk
);

mod c {
    bare!(live, Live, c: outside::steps_get_only_granted_files,);
    bare!(replayed, Replayed, c: outside::steps_get_only_granted_files,);
}

/// The languages whose examples have the workflow `round_trips`.
macro_rules! with_round_trips {
    ($($language:ident),+) => {$(
        mod $language {
            checks! { live, Live, $language: values::any_supported_value_survives_a_step, }
            checks! { replayed, Replayed, $language: values::any_supported_value_survives_a_step, }
            checks! { native, Native, $language: values::any_supported_value_survives_a_step, }
        }
    )+};
}

mod round_trips {
    with_round_trips!(rust, python, js, go);
}
