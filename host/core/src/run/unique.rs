//! Makes repeated names `name`, `name_1`, `name_2`, in space that does not grow with the repeats.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Name;

/// For each name in use, the first number that is not.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct UniqueNames(BTreeMap<Name, u64>);

fn split(name: &str) -> Option<(&str, u64)> {
    let (base, digits) = name.rsplit_once('_')?;
    digits
        .parse()
        .ok()
        .filter(|_| digits.starts_with(|first| matches!(first, '1'..='9')))
        .map(|number| (base, number))
}

impl UniqueNames {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The first free name for `base`, which is in use from now on.
    pub fn claim(&mut self, base: &Name) -> Name {
        let mut name = base.clone();
        let mut number = self.0.get(base).copied().unwrap_or(1);
        while self.contains(&name) {
            name = base.numbered(number);
            number += 1;
        }
        self.insert(&name);
        name
    }

    pub fn insert(&mut self, name: &Name) {
        if self.contains(name) {
            return;
        }
        match split(name)
            .and_then(|(base, number)| self.0.get_mut(base).filter(|next| **next == number))
        {
            Some(next) => *next += 1,
            None => drop(self.0.insert(name.clone(), 1)),
        }
        self.absorb(name);
    }

    fn contains(&self, name: &str) -> bool {
        self.0.contains_key(name)
            || split(name).is_some_and(|(base, number)| self.0.get(base) > Some(&number))
    }

    /// Moves the base's count past numbered names that were taken out of order.
    fn absorb(&mut self, name: &str) {
        let Some((base, _)) = split(name) else { return };
        while let Some((base, &next)) = self.0.get_key_value(base) {
            let (base, numbered) = (base.clone(), base.numbered(next));
            match self.0.get(&numbered) {
                None => return,
                Some(1) => drop(self.0.remove(&numbered)),
                Some(_) => {}
            }
            self.0.insert(base, next + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claims(bases: &str) -> (String, usize) {
        let mut names = UniqueNames::default();
        let claimed: Vec<_> = bases
            .split(' ')
            .map(|base| names.claim(&base.parse().unwrap()).to_string())
            .collect();
        (claimed.join(" "), names.len())
    }

    #[test]
    fn repeats_are_numbered_in_constant_space() {
        assert_eq!(claims("a a b a"), ("a a_1 b a_2".into(), 2));
    }

    #[test]
    fn a_name_that_looks_numbered_is_never_given_twice() {
        assert_eq!(claims("a_1 a a a"), ("a_1 a a_2 a_3".into(), 1));
        assert_eq!(claims("a a a_1 a a_1").0, "a a_1 a_1_1 a_2 a_1_2");
        assert_eq!(claims("a a_01 a_0 a").0, "a a_01 a_0 a_1");
    }
}
