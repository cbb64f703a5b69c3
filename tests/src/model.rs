//! A model server on loopback. It speaks the streaming protocol of Anthropic's Messages API, and
//! plays a support agent by a script.
//!
//! Its first reply is a 429, and its second breaks off. After that, the conversation decides:
//!
//! | The last message | The reply |
//! |---|---|
//! | A question | Calls `look_up_order` for the question's last word. |
//! | That lookup's error | The same again, so an unknown order never gets an answer. |
//! | That lookup's result | Calls `refund_order` for 4900 cents. |
//! | The refund's result or error | Says how it went, and ends. |

use axum::http::Response;
use serde_json::{Value, json};

use crate::{Mock, Received, items};

/// The only key that the server takes.
pub const API_KEY: &str = "not-a-real-key";
/// What the reply that breaks off has said by then.
pub const BROKEN_TEXT: &str = "One moment, I";

/// Give a client its `url()` as the base URL.
pub fn start() -> Mock {
    Mock::start(respond)
}

fn respond(request: &Received, earlier: &[Received]) -> Response<String> {
    if request.uri.path() != "/v1/messages" {
        return refusal(404, "not_found_error");
    }
    if !has_key(request) {
        return refusal(401, "authentication_error");
    }
    let body: Value = request.body.parse().unwrap();
    if body["stream"] != true {
        return refusal(400, "invalid_request_error");
    }
    match earlier.len() {
        0 => {
            let mut response = refusal(429, "rate_limit_error");
            let headers = response.headers_mut();
            headers.insert("retry-after", "3600".parse().unwrap());
            response
        }
        1 => Events::begin(BROKEN_TEXT).into_response(),
        _ => play(items(&body["messages"])).into_response(),
    }
}

/// The vendor's libraries differ in the header that they put it in.
fn has_key(request: &Received) -> bool {
    let has = |name: &str, value: &str| request.headers.get(name).is_some_and(|sent| sent == value);
    has("x-api-key", API_KEY) || has("authorization", &format!("Bearer {API_KEY}"))
}

fn play(messages: &[Value]) -> Events {
    let question = messages[0]["content"].as_str().unwrap();
    let order = question.rsplit(' ').next().unwrap();
    let result = &messages[messages.len() - 1]["content"][0];
    let tool = result["tool_use_id"].as_str().unwrap_or_default();
    let is_error = result["is_error"] == true;
    let id = |tool: &str| format!("{tool}-{}", messages.len());

    if tool.starts_with("refund") && is_error {
        Events::begin("I am sorry, I may not refund it.").end_turn()
    } else if tool.starts_with("refund") {
        let outcome = result["content"].as_str().unwrap();
        Events::begin(&format!("Done ✓ {outcome}")).end_turn()
    } else if tool.starts_with("lookup") && !is_error {
        let input = json!({"order": order, "cents": 4900});
        Events::begin("I will ask for a refund.").use_tool(&id("refund"), "refund_order", &input)
    } else {
        let input = json!({"order": order});
        Events::begin("Let me look that up.").use_tool(&id("lookup"), "look_up_order", &input)
    }
}

fn refusal(status: u16, kind: &str) -> Response<String> {
    let body = json!({"type": "error", "error": {"type": kind, "message": kind}});
    Response::builder()
        .status(status)
        .header("content-type", "application/json")
        .body(body.to_string())
        .unwrap()
}

/// The server-sent events of one reply.
struct Events(Vec<Value>);

impl Events {
    /// Begins a message, and sends its text word by word.
    fn begin(text: &str) -> Self {
        let message = json!({
            "id": "msg_1",
            "type": "message",
            "role": "assistant",
            "model": "scripted",
            "content": [],
            "stop_reason": null,
            "stop_sequence": null,
            "usage": {"input_tokens": 1, "output_tokens": 1},
        });
        let mut events = Self(vec![
            json!({"type": "message_start", "message": message}),
            json!({"type": "ping"}),
        ]);
        events.start_block(0, &json!({"type": "text", "text": ""}));
        for word in text.split_inclusive(' ') {
            events.add_delta(0, &json!({"type": "text_delta", "text": word}));
        }
        events
    }

    fn end_turn(mut self) -> Self {
        self.stop_block(0);
        self.finish("end_turn")
    }

    /// The input comes in pieces that are not JSON by themselves.
    fn use_tool(mut self, id: &str, name: &str, input: &Value) -> Self {
        self.stop_block(0);
        let block = json!({"type": "tool_use", "id": id, "name": name, "input": {}});
        self.start_block(1, &block);
        for piece in input.to_string().split_inclusive(':') {
            self.add_delta(
                1,
                &json!({"type": "input_json_delta", "partial_json": piece}),
            );
        }
        self.stop_block(1);
        self.finish("tool_use")
    }

    fn start_block(&mut self, index: usize, block: &Value) {
        let event = json!({"type": "content_block_start", "index": index, "content_block": block});
        self.0.push(event);
    }

    fn add_delta(&mut self, index: usize, delta: &Value) {
        let event = json!({"type": "content_block_delta", "index": index, "delta": delta});
        self.0.push(event);
    }

    fn stop_block(&mut self, index: usize) {
        let event = json!({"type": "content_block_stop", "index": index});
        self.0.push(event);
    }

    fn finish(mut self, stop_reason: &str) -> Self {
        self.0.push(json!({
            "type": "message_delta",
            "delta": {"stop_reason": stop_reason, "stop_sequence": null},
            "usage": {"output_tokens": 9},
        }));
        self.0.push(json!({"type": "message_stop"}));
        self
    }

    fn into_response(self) -> Response<String> {
        let mut body = String::new();
        for event in self.0 {
            let name = event["type"].as_str().unwrap();
            body += &format!("event: {name}\ndata: {event}\n\n");
        }
        Response::builder()
            .header("content-type", "text/event-stream")
            .body(body)
            .unwrap()
    }
}
