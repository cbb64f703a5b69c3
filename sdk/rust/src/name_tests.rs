//! The macros must accept any name for a function or parameter.

use crate::graph::{Graph, Task};
use crate::pipeline::{Object, Pipeline};
use crate::registry::{self, Entry};
use crate::{
    Decision, Failed, actor, callback, go_to, graph, pipeline, query, state, step, update, workflow,
};

#[workflow(next = [spend])]
async fn budget(budget: u32, spend: u32) -> Decision<u32> {
    go_to(self::spend(budget, spend))
}

#[state(of = budget, recover = overdrawn)]
fn spend(budget: u32, spend: u32) -> u32 {
    budget - spend
}

#[state(of = budget)]
fn overdrawn(overdrawn: Failed<u32>) -> u32 {
    overdrawn.input
}

#[actor]
fn till(till: u32) {
    assert_ne!(till, 0);
}

#[update(of = till)]
fn refill(till: u32, refill: u32) -> u32 {
    till + refill
}

#[query(of = till)]
fn r#type(r#type: u32) -> u32 {
    r#type
}

fn tax_body(cents: u32) -> u32 {
    cents / 10
}

#[step]
fn tax(tax: u32) -> u32 {
    tax_body(tax)
}

#[step(native)]
fn tip(tip: u32, __error: u32, __code: u32) -> Result<u32, String> {
    Ok(tip + __error + __code)
}

#[step]
#[allow(non_snake_case)]
fn clash((a, b): (u8, u8), input_0: u8, __clash_body: u8, __ITEM: u8, __input: u8) -> [u8; 6] {
    [a, b, input_0, __clash_body, __ITEM, __input]
}

#[callback]
fn bump(object: &mut Object<u32>, bump: u32, __object: u32) {
    object.data += bump + __object;
}

#[pipeline]
fn input() -> Pipeline {
    Pipeline::new([bump(1, 2)])
}

mod other {
    use super::{Graph, Task, graph};

    #[graph(name = "graph_named_input")]
    fn input() -> Graph {
        Graph::new([Task::join("only")])
    }
}

fn run_step(name: &str, input: &str) -> String {
    let code = registry::step(name).unwrap();
    (code.run)(input).unwrap().into_text()
}

#[test]
fn each_parameter_gets_its_own_value() {
    assert_eq!(run_step("tax", "50"), "5");
    assert_eq!(run_step("tip", r#"{"tip":1,"__error":2,"__code":4}"#), "7");
    let input = r#"{"input_0_":[1,2],"input_0":3,"__clash_body":4,"__ITEM":5,"__input":6}"#;
    assert_eq!(run_step("clash", input), "[1,2,3,4,5,6]");
    assert!(format!("{:?}", clash((1, 2), 3, 4, 5, 6)).contains(input));
    assert_eq!(refill(1, 2).input.text(), r#"{"till":1,"refill":2}"#);
}

#[test]
fn an_option_means_the_function_and_not_the_parameter() {
    let state = registry::entry("budget", "spend");
    assert!(matches!(state, Ok(Entry::State(_))));
    let handler = registry::entry("till", "refill");
    assert!(matches!(handler, Ok(Entry::Handler(_))));
}
