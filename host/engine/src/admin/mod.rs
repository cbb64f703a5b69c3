//! What operators do to a whole store: deploy, export and verify; and to a run's code: profile it,
//! and find where it waits.

mod backup;
mod deploy;
mod deploy_check;
mod locate;
mod profile;
mod verify;

pub use self::backup::Backup;
pub(crate) use self::deploy::deploy;
pub use self::deploy::{DeployMode, Deployed};
pub use self::deploy_check::DeployCheck;
pub(crate) use self::locate::locate_waits;
pub(crate) use self::profile::{profile_replay, profile_step};
pub(crate) use self::verify::verify;
