//! What operators do to a whole store: deploy, export, verify and profile.

mod backup;
mod deploy;
mod deploy_check;
mod profile;
mod verify;

pub use self::backup::Backup;
pub(crate) use self::deploy::deploy;
pub use self::deploy::{DeployMode, Deployed};
pub use self::deploy_check::DeployCheck;
pub(crate) use self::profile::{profile_replay, profile_step};
pub(crate) use self::verify::verify;
