//! Caches the machine code of single functions. That saves most of the compile time when a
//! component has changed only a little.
//!
//! A Python or JavaScript component is an interpreter and a snapshot of its memory, and an edit
//! changes only the snapshot. Cranelift looks up each function here by a hash of its code and of
//! the compiler's settings.

use std::borrow::Cow;
use std::collections::BTreeMap;

use bytes::{Buf, Bytes};
use parking_lot::{Mutex, MutexGuard};
use reprise_core::Digest;
use wasmparser::{Parser, Payload};
use wasmtime::CacheStore;

/// The cache holds functions only during a compile. Between compiles they are packed in a file.
#[derive(Debug, Default)]
pub struct FunctionCache {
    /// This is `None` while no compile uses the cache.
    functions: Mutex<Option<Functions>>,
    in_use: Mutex<()>,
}

#[derive(Debug, Default)]
struct Functions {
    /// The functions from the previous compile that this compile has not used yet.
    previous: BTreeMap<Bytes, Bytes>,
    /// The functions that this compile has found or added. Only these are packed, so that the pack
    /// does not grow with every edit.
    used: BTreeMap<Bytes, Bytes>,
    has_new: bool,
}

/// One compile's use of the cache.
pub struct Session<'a> {
    cache: &'a FunctionCache,
    _in_use: MutexGuard<'a, ()>,
}

/// Returns a hash of a component's imports. Components of one language have the same imports, and
/// probably share most of their functions.
pub fn imports_digest(file: &[u8]) -> Digest {
    let mut imports = Vec::new();
    for payload in Parser::new(0).parse_all(file).map_while(Result::ok) {
        if let Payload::ComponentImportSection(section) = payload {
            imports.extend_from_slice(file.get(section.range()).unwrap_or_default());
        }
    }
    Digest::of(&imports)
}

impl FunctionCache {
    /// Fills the cache from what [`Session::pack`] returned. Blocks while another compile uses the
    /// cache.
    pub fn open(&self, mut packed: Bytes) -> Session<'_> {
        let in_use = self.in_use.lock();
        let mut functions = Functions::default();
        while let Some(key) = take_length_prefixed(&mut packed)
            && let Some(code) = take_length_prefixed(&mut packed)
        {
            functions.previous.insert(key, code);
        }
        *self.functions.lock() = Some(functions);
        Session {
            cache: self,
            _in_use: in_use,
        }
    }
}

impl Session<'_> {
    /// Serializes the functions, with a length before each key and value. Returns `None` if the
    /// previous pack already had every function.
    pub fn pack(self) -> Option<Vec<u8>> {
        let functions = self.cache.functions.lock().take()?;
        if !functions.has_new {
            return None;
        }
        let mut packed = Vec::new();
        for (key, code) in functions.used {
            for part in [key, code] {
                packed.extend((part.len() as u64).to_le_bytes());
                packed.extend_from_slice(&part);
            }
        }
        Some(packed)
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        *self.cache.functions.lock() = None;
    }
}

fn take_length_prefixed(packed: &mut Bytes) -> Option<Bytes> {
    let length = usize::try_from(packed.try_get_u64_le().ok()?).ok()?;
    if length > packed.len() {
        return None;
    }
    Some(packed.split_to(length))
}

impl CacheStore for FunctionCache {
    fn get(&self, key: &[u8]) -> Option<Cow<'_, [u8]>> {
        let mut functions = self.functions.lock();
        let functions = functions.as_mut()?;
        if let Some((key, code)) = functions.previous.remove_entry(key) {
            functions.used.insert(key, code);
        }
        Some(Cow::Owned(functions.used.get(key)?.to_vec()))
    }

    fn insert(&self, key: &[u8], code: Vec<u8>) -> bool {
        let mut functions = self.functions.lock();
        let Some(functions) = functions.as_mut() else {
            return false;
        };
        functions
            .used
            .insert(Bytes::copy_from_slice(key), code.into());
        functions.has_new = true;
        true
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use wasmtime::component::Component;
    use wasmtime::{Config, Engine};

    use super::*;

    #[test]
    fn only_a_changed_function_is_compiled_again() {
        let cache = Arc::new(FunctionCache::default());
        let engine = Engine::new(
            Config::new()
                .enable_incremental_compilation(cache.clone())
                .unwrap(),
        )
        .unwrap();
        let compile = |packed: &[u8], number: u32, data: &str| {
            let module = format!(
                r#"(func (result i32) i32.const {number})
                   (memory 1) (data (i32.const 0) "{data}")"#
            );
            let file = wat::parse_str(format!("(component (core module {module}))")).unwrap();
            let session = cache.open(Bytes::copy_from_slice(packed));
            Component::from_binary(&engine, &file).unwrap();
            session.pack()
        };
        let packed = compile(b"", 1, "before").unwrap();
        assert!(compile(&packed, 1, "after!").is_none());
        assert!(compile(&packed, 2, "before").is_some());
        assert!(compile(&packed[..packed.len() - 1], 1, "before").is_some());
    }
}
