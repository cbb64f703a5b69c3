//! The generated side of the contract.

wit_bindgen::generate!({ path: "../../wit", world: "workflow" });

pub use self::reprise::workflow::{context, durable, types};

#[cfg(target_arch = "wasm32")]
use crate::exports::Component;

#[cfg(target_arch = "wasm32")]
export!(Component);
