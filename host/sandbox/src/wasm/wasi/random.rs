//! All three of WASI's random interfaces, from one generator. Journals depend on every byte that it gives.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha20Rng;
use reprise_core::guest::Seed;
use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker};
use wasmtime_wasi::p2::bindings::random::{insecure, insecure_seed, random};

use crate::wasm::host::Host;
use crate::wasm::stop::Stop;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    random::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    insecure::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    insecure_seed::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

pub fn generator(seed: Seed) -> ChaCha20Rng {
    ChaCha20Rng::from_seed(std::array::from_fn(|index| {
        seed[index / 4].to_le_bytes()[index % 4]
    }))
}

impl random::Host for Host {
    fn get_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        Stop::unless_within(
            "random bytes",
            "memory_bytes",
            length,
            self.limits.memory_bytes as u64,
        )?;
        let mut bytes = vec![0; length as usize];
        self.random.fill_bytes(&mut bytes);
        Ok(bytes)
    }

    fn get_random_u64(&mut self) -> Result<u64> {
        Ok(self.random.next_u64())
    }
}

impl insecure::Host for Host {
    fn get_insecure_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        random::Host::get_random_bytes(self, length)
    }

    fn get_insecure_random_u64(&mut self) -> Result<u64> {
        Ok(self.random.next_u64())
    }
}

impl insecure_seed::Host for Host {
    fn insecure_seed(&mut self) -> Result<(u64, u64)> {
        Ok((self.random.next_u64(), self.random.next_u64()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The keystream of ChaCha20 for the key 00 ff 00 …, from test vector 4 in appendix A.1 of RFC 8439.
    #[test]
    fn behaviour_1_is_chacha20_with_a_little_endian_key() {
        let mut blocks = [0; 136];
        generator([0xff00, 0, 0, 0, 0, 0, 0, 0]).fill_bytes(&mut blocks);
        assert_eq!(hex::encode(&blocks[128..]), "72d54dfbf12ec44b");
    }

    #[test]
    fn behaviour_1_takes_whole_words_and_wastes_none() {
        let (mut stream, mut mixed) = ([0; 264], generator([7; 8]));
        generator([7; 8]).fill_bytes(&mut stream);
        let mut three = [0; 3];
        mixed.fill_bytes(&mut three);
        assert_eq!(three, stream[..3]);
        // The last of these lies across two refills of the generator's buffer.
        stream[4..]
            .as_chunks()
            .0
            .iter()
            .for_each(|&word| assert_eq!(mixed.next_u64(), u64::from_le_bytes(word)));
    }
}
