//! "Did you mean" hints.

/// The end of a message about an unknown name: the nearest known one, or else what there is to choose from.
pub fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 20;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(unknown, name);
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none".into(),
        Some(nearest) if likeness(nearest) > 0.75 => format!("did you mean `{nearest}`?"),
        Some(_) if known.len() > SHOWN => format!("there are `{}` and more", known[..SHOWN].join("`, `")),
        Some(_) => format!("choose from `{}`", known.join("`, `")),
    }
}

/// Rewrites serde's "unknown field `x`, expected one of `a`, `b` at line 1" to name the nearest.
pub fn improve(message: &str) -> String {
    let parts: Vec<&str> = message.split('`').collect();
    match parts[..] {
        [what @ ("unknown field " | "unknown variant "), unknown, _, ref known @ .., place] => {
            let what = if what == "unknown field " { "option" } else { "value" };
            format!("unknown {what} `{unknown}`{place}; {}", suggest(unknown, known.iter().step_by(2).copied()))
        }
        _ => message.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_the_nearest_field() {
        let message = "unknown field `retrys`, expected one of `name`, `retries`, `queue` at line 1 column 9";
        assert_eq!(super::improve(message), "unknown option `retrys` at line 1 column 9; did you mean `retries`?");
    }
}
