//! The source of a guest's random numbers. Replay depends on every byte that it produces.

use rand::SeedableRng;
use rand_chacha::ChaCha20Rng;
use reprise_core::guest::Seed;

pub fn generator(seed: Seed) -> ChaCha20Rng {
    ChaCha20Rng::from_seed(std::array::from_fn(|index| {
        seed[index / 4].to_le_bytes()[index % 4]
    }))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    /// This is the keystream of ChaCha20 for the key 00 ff 00 …, from test vector 4 in appendix A.1
    /// of RFC 8439.
    #[test]
    fn sandbox_version_1_uses_chacha20_with_a_little_endian_key() {
        let mut blocks = [0; 136];
        generator([0xff00, 0, 0, 0, 0, 0, 0, 0]).fill_bytes(&mut blocks);
        assert_eq!(hex::encode(&blocks[128..]), "72d54dfbf12ec44b");
    }

    #[test]
    fn sandbox_version_1_takes_whole_words_and_wastes_none() {
        let mut stream = [0; 264];
        let mut mixed = generator([7; 8]);
        generator([7; 8]).fill_bytes(&mut stream);
        let mut three = [0; 3];
        mixed.fill_bytes(&mut three);
        assert_eq!(three, stream[..3]);
        // The last of these numbers spans two refills of the generator's buffer.
        let (words, _) = stream[4..].as_chunks();
        for &word in words {
            assert_eq!(mixed.next_u64(), u64::from_le_bytes(word));
        }
    }
}
