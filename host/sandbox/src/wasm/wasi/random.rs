//! Implements WASI's three random interfaces with one generator.

use rand::Rng;
use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker};
use wasmtime_wasi::p2::bindings::random::{insecure, insecure_seed, random};

use crate::wasm::call_error::CallError;
use crate::wasm::host::Host;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    random::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    insecure::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    insecure_seed::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

impl random::Host for Host {
    fn get_random_bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        CallError::check_limit(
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
