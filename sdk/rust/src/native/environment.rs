//! Fails workflow code that reads the environment, which is always empty there.
//!
//! `reprise build` cannot see what a library reads. So for a project with native steps it has the
//! linker send the C library's two ways to the environment through this module, with `--wrap`.

use std::ffi::{CStr, c_char};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::Failure;
use crate::bindings::context;
use crate::registry::{self, Role};

/// Libraries read these for their own use. They affect only how text is printed, or where files are
/// looked for.
const HARMLESS_VARIABLES: [&str; 11] = [
    "CLICOLOR",
    "CLICOLOR_FORCE",
    "COLORTERM",
    "FORCE_COLOR",
    "NO_COLOR",
    "RUST_BACKTRACE",
    "RUST_LIB_BACKTRACE",
    "RUST_LOG",
    "RUST_LOG_STYLE",
    "TERM",
    "TZDIR",
];

static IN_WORKFLOW_CODE: AtomicBool = AtomicBool::new(false);

pub fn set_in_workflow_code(is_workflow_code: bool) {
    IN_WORKFLOW_CODE.store(is_workflow_code, Ordering::Relaxed);
}

unsafe extern "C" {
    fn __real_getenv(name: *const c_char) -> *mut c_char;
    fn __real___wasilibc_get_environ() -> *mut *mut c_char;
}

/// `std::env::var` calls this. A variable has a value here only if the workflow code has set it
/// itself.
#[unsafe(no_mangle)]
unsafe extern "C" fn __wrap_getenv(name: *const c_char) -> *mut c_char {
    // SAFETY: the caller of `getenv` gives a C string.
    let value = unsafe { __real_getenv(name) };
    if value.is_null() && is_guarded() {
        // SAFETY: as above.
        let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
        if !HARMLESS_VARIABLES.contains(&&*name) {
            refuse(&format!("the environment variable `{name}`"));
        }
    }
    value
}

/// `std::env::vars` calls this.
#[unsafe(no_mangle)]
extern "C" fn __wrap___wasilibc_get_environ() -> *mut *mut c_char {
    if is_guarded() {
        refuse("the environment");
    }
    // SAFETY: it has no requirements.
    unsafe { __real___wasilibc_get_environ() }
}

/// The build only guesses that there are native steps, and a component without them must not
/// change.
fn is_guarded() -> bool {
    IN_WORKFLOW_CODE.load(Ordering::Relaxed)
        && registry::items().any(|item| {
            matches!(
                item.role,
                Role::Step {
                    is_native: true,
                    ..
                }
            )
        })
}

/// It aborts without a panic, whose many frames would push the workflow's own out of the stack
/// trace.
fn refuse(what: &str) {
    let message = format!(
        "workflow code read {what}, and would always find it empty. \
         Read it in a `#[step(native)]`, and have the step return what the workflow needs."
    );
    context::abort(&Failure::new("panic", message).with_stack(None).into_wit());
}
