//! Numbers repeated names as `name`, `name_1`, `name_2`. The memory for this does not grow with the
//! number of repeats.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Name;

/// Maps each used name to its next free number. So `a: 3` means that `a`, `a_1` and `a_2` are used.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct UniqueNames(BTreeMap<Name, u64>);

/// A name of the form `base_number`.
struct NumberedName<'a> {
    base: &'a str,
    number: u64,
}

impl<'a> NumberedName<'a> {
    fn parse(name: &'a str) -> Option<Self> {
        let (base, digits) = name.rsplit_once('_')?;
        // Generated numbers start at 1, and have no sign and no leading zero.
        if !digits.starts_with(|first| matches!(first, '1'..='9')) {
            return None;
        }
        let number = digits.parse().ok()?;
        Some(Self { base, number })
    }
}

impl UniqueNames {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Returns the first free name for `base`, and marks that name as used.
    pub fn allocate(&mut self, base: &Name) -> Name {
        let mut name = base.clone();
        let mut number = self.0.get(base).copied().unwrap_or(1);
        while self.contains(&name) {
            name = base.numbered(number);
            number = number.wrapping_add(1);
        }
        self.insert(&name);
        name
    }

    /// Marks a name as used.
    pub fn insert(&mut self, name: &Name) {
        if self.contains(name) {
            return;
        }
        let Some(NumberedName { base, number }) = NumberedName::parse(name) else {
            self.0.insert(name.clone(), 1);
            return;
        };
        if let Some(next) = self.0.get_mut(base)
            && *next == number
        {
            *next = number.wrapping_add(1);
        } else {
            self.0.insert(name.clone(), 1);
        }
        self.skip_used_numbers(base);
    }

    pub fn contains(&self, name: &str) -> bool {
        if self.0.contains_key(name) {
            return true;
        }
        let Some(NumberedName { base, number }) = NumberedName::parse(name) else {
            return false;
        };
        self.0.get(base).is_some_and(|&next| number < next)
    }

    /// Advances a base's next number past the numbered names that were used out of order.
    fn skip_used_numbers(&mut self, base: &str) {
        while let Some((base, &next)) = self.0.get_key_value(base) {
            let base = base.clone();
            let numbered = base.numbered(next);
            let Some(&own_next) = self.0.get(&numbered) else {
                return;
            };
            // A numbered name needs its own entry only if it has been repeated too.
            if own_next == 1 {
                self.0.remove(&numbered);
            }
            self.0.insert(base, next.wrapping_add(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Allocates a name for each word in `bases`.
    fn allocate(names: &mut UniqueNames, bases: &str) -> String {
        let allocated: Vec<_> = bases
            .split(' ')
            .map(|base| names.allocate(&base.parse().unwrap()).to_string())
            .collect();
        allocated.join(" ")
    }

    #[test]
    fn repeats_are_numbered_in_constant_space() {
        let mut names = UniqueNames::default();
        assert_eq!(allocate(&mut names, "a a b a"), "a a_1 b a_2");
        assert_eq!(names.len(), 2);
    }

    #[test]
    fn a_name_that_looks_numbered_is_never_given_twice() {
        let mut names = UniqueNames::default();
        assert_eq!(allocate(&mut names, "a_1 a a a"), "a_1 a a_2 a_3");
        assert_eq!(names.len(), 1);
        assert_eq!(
            allocate(&mut names, "b b b_1 b b_1"),
            "b b_1 b_1_1 b_2 b_1_2"
        );
        assert_eq!(allocate(&mut names, "c c_01 c_0 c"), "c c_01 c_0 c_1");
    }
}
