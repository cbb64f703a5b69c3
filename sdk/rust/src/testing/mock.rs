//! Turns a typed function into a mock of a step.

use std::any::{Any, type_name};
use std::collections::HashMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::json::decode_input;
use crate::json::write::encode;
use crate::registry::{self, Role};
use crate::{Json, Result, Step};

/// Takes an attempt's input as JSON text.
pub type Mock = Box<dyn FnMut(&str) -> Result<Json> + Send>;

/// A function with `#[step]`. `Marker` only tells apart functions with different numbers of
/// parameters.
pub trait StepFunction<Marker>: Any {
    /// Its one parameter, or a tuple of all of them.
    type Input;
    /// What the step gives.
    type Output: Serialize;

    #[doc(hidden)]
    fn decode(input: &str, parameters: &[&str]) -> Result<Self::Input>;
}

impl<F: Fn() -> Step<O> + Any, O: Serialize> StepFunction<fn() -> O> for F {
    type Input = ();
    type Output = O;

    fn decode(_: &str, _: &[&str]) -> Result<()> {
        Ok(())
    }
}

impl<F: Fn(A) -> Step<O> + Any, A: DeserializeOwned, O: Serialize> StepFunction<fn(A) -> O> for F {
    type Input = A;
    type Output = O;

    fn decode(input: &str, _: &[&str]) -> Result<A> {
        decode_input(input)
    }
}

/// For steps with several parameters, which travel as one object.
macro_rules! several {
    ($($type:ident $position:literal),*) => {
        impl<F, $($type: DeserializeOwned,)* O: Serialize> StepFunction<fn($($type),*) -> O> for F
        where
            F: Fn($($type),*) -> Step<O> + Any,
        {
            type Input = ($($type),*);
            type Output = O;

            fn decode(input: &str, parameters: &[&str]) -> Result<Self::Input> {
                let mut members: HashMap<String, Json> = decode_input(input)?;
                Ok(($(decode_input::<$type>(members.remove(parameters[$position]).unwrap_or_default().text())?),*))
            }
        }
    };
}
several!(A 0, B 1);
several!(A 0, B 1, C 2);
several!(A 0, B 1, C 2, D 3);
several!(A 0, B 1, C 2, D 3, E 4);
several!(A 0, B 1, C 2, D 3, E 4, G 5);

/// Gives the step's name too.
#[track_caller]
pub fn of_step<Marker: 'static, S: StepFunction<Marker>>(
    step: S,
    mut function: impl FnMut(S::Input) -> Result<S::Output> + Send + 'static,
) -> (&'static str, Mock) {
    let item = registry::items().find(|item| (item.id)() == step.type_id());
    let Some((name, &Role::Step { parameters, .. })) = item.map(|item| (item.name, &item.role))
    else {
        panic!(
            "`{}` has no `#[step]`; use `mock_named` for a step that lives elsewhere",
            type_name::<S>()
        );
    };
    let decode = S::decode;
    (
        name,
        Box::new(move |input| encode(&function(decode(input, parameters)?)?, "the mock's output")),
    )
}
