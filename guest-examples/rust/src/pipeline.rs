use reprise::pipeline::{Object, Pipeline};
use reprise::{callback, pipeline};

#[callback]
fn increase(object: &mut Object<i64>, amount: i64) {
    object.data += amount;
}

#[callback]
fn halt_if_above(object: &mut Object<i64>, limit: i64) {
    if object.data > limit {
        object.halt(format!("{} is above {limit}", object.data));
    }
}

/// Adds 20, and halts for a person if the result is above 20.
#[pipeline]
fn pipeline() -> Pipeline {
    Pipeline::new([increase(20), halt_if_above(20)])
}
