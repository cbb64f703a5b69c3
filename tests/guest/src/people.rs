use reprise::{Json, Result, ask, workflow};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Question {
    message: String,
    form: Json,
    #[serde(default)]
    data: Json,
    #[serde(default)]
    assignees: Vec<String>,
}

/// Asks whatever its input says, and outputs the answer and who gave it.
#[workflow]
async fn asker(question: Question) -> Result<(Json, Option<String>)> {
    let Question {
        message,
        form,
        data,
        assignees,
    } = question;
    println!("{message}");
    let reply = ask("decide")
        .message(message)
        .form(form)
        .data(data)
        .assignees(assignees)
        .timeout("1d")
        .await?;
    Ok((reply.answer, reply.by))
}
