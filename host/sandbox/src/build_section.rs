//! The custom section that carries a component's build id.
//!
//! The section comes last in the file. So the bytes before it stay the same if only a native step
//! has changed.

use reprise_core::BuildId;

const NAME: &[u8] = b"reprise:build";
const CUSTOM_SECTION: u8 = 0;

/// Returns the bytes of the section that come before the id. Both lengths are below 128, so each
/// takes one byte.
fn header() -> Vec<u8> {
    let section_length = 1 + NAME.len() + BuildId::DIGITS;
    [
        &[CUSTOM_SECTION, section_length as u8, NAME.len() as u8],
        NAME,
    ]
    .concat()
}

pub fn append(component: &mut Vec<u8>, build: &BuildId) {
    component.extend(header());
    component.extend(build.as_bytes());
}

/// Returns the file without the section, and the build id. Returns `None` if the file has no such
/// section.
pub fn split(file: &[u8]) -> Option<(&[u8], BuildId)> {
    let (before, id) = file.split_at(file.len().checked_sub(BuildId::DIGITS)?);
    let code = before.strip_suffix(header().as_slice())?;
    let build = str::from_utf8(id).ok()?.parse().ok()?;
    Some((code, build))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_component_with_the_section_stays_valid_and_splits_again() {
        let code = wat::parse_str("(component)").unwrap();
        let build = BuildId::of(b"sources");
        let mut file = code.clone();
        append(&mut file, &build);
        wasmtime::component::Component::from_binary(&wasmtime::Engine::default(), &file).unwrap();
        assert_eq!(split(&file), Some((code.as_slice(), build)));
        assert_eq!(split(&code), None);
    }
}
