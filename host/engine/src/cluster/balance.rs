//! Decides whether a daemon should take or give up a partition. It does no I/O.

/// How the partitions are shared, as one daemon sees it.
pub(super) struct Balance {
    owned: usize,
    /// Every daemon should own at least `min_share` and at most `max_share` partitions.
    min_share: usize,
    max_share: usize,
    peer_has_too_few: bool,
    any_vacant: bool,
}

impl Balance {
    /// `me` and `peers` are daemons' ids, and `owners` has the id of each partition's owner.
    pub fn new(me: &str, peers: &[&str], owners: &[Option<String>]) -> Self {
        let owned_by = |id: &str| {
            owners
                .iter()
                .filter(|owner| owner.as_deref() == Some(id))
                .count()
        };
        let daemons = peers.len() + 1;
        let min_share = owners.len() / daemons;
        Self {
            owned: owned_by(me),
            min_share,
            max_share: owners.len().div_ceil(daemons),
            peer_has_too_few: peers.iter().any(|peer| owned_by(peer) < min_share),
            any_vacant: owners.contains(&None),
        }
    }

    pub fn owns_any(&self) -> bool {
        self.owned > 0
    }

    /// Returns whether this daemon should take a vacant partition.
    pub fn should_take(&self) -> bool {
        if self.owned < self.min_share {
            return true;
        }
        self.owned < self.max_share && !self.peer_has_too_few
    }

    /// Returns whether this daemon should give up one of its partitions.
    pub fn should_give_up(&self) -> bool {
        if self.owned > self.max_share {
            return true;
        }
        // A peer with too few partitions takes the vacant ones first.
        self.owned > self.min_share && self.peer_has_too_few && !self.any_vacant
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each character of `owners` is a partition's owner, and `-` is a vacant partition.
    fn balance(me: char, daemons: &str, owners: &str) -> Balance {
        let peers: Vec<String> = daemons
            .chars()
            .filter(|&id| id != me)
            .map(String::from)
            .collect();
        let peers: Vec<&str> = peers.iter().map(String::as_str).collect();
        let owner = |id: char| {
            if id == '-' {
                None
            } else {
                Some(id.to_string())
            }
        };
        Balance::new(
            &me.to_string(),
            &peers,
            &owners.chars().map(owner).collect::<Vec<_>>(),
        )
    }

    #[test]
    fn a_daemon_leaves_vacant_partitions_to_a_peer_with_too_few() {
        assert!(!balance('a', "abc", "ab--").should_take());
        assert!(balance('c', "abc", "ab--").should_take());
        assert!(balance('a', "abc", "abc-").should_take());
    }

    #[test]
    fn a_daemon_gives_up_its_extra_partition_only_when_none_is_vacant() {
        assert!(!balance('a', "abc", "aab-").should_give_up());
        assert!(balance('a', "abc", "aabb").should_give_up());
        assert!(!balance('a', "abc", "aabc").should_give_up());
    }

    #[test]
    fn every_assignment_converges_to_an_even_one() {
        let choices = ['a', 'b', 'c', '-'];
        for assignment in 0..4_usize.pow(5) {
            let mut owners: Vec<char> = (0..5)
                .map(|partition| choices[assignment / 4_usize.pow(partition) % 4])
                .collect();
            for me in "abc".repeat(10).chars() {
                let balance = balance(me, "abc", &String::from_iter(&owners));
                let vacant = owners.iter().position(|&owner| owner == '-');
                if balance.should_give_up() {
                    let mine = owners.iter().position(|&owner| owner == me).unwrap();
                    owners[mine] = '-';
                } else if let Some(vacant) = vacant
                    && balance.should_take()
                {
                    owners[vacant] = me;
                }
            }
            let mut shares =
                ['a', 'b', 'c'].map(|id| owners.iter().filter(|&&owner| owner == id).count());
            shares.sort();
            assert_eq!(
                shares,
                [1, 2, 2],
                "assignment {assignment} ended as {owners:?}"
            );
        }
    }
}
