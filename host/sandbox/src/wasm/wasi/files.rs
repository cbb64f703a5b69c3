//! The file system.
//!
//! Wasmtime serves the mounted folders. Every other path leads to a root folder that denies all
//! access. That is how the host learns which file the guest wanted. Without that root, the guest's
//! own libc would report "not found" and never call the host.

use wasmtime::Result;
use wasmtime::component::{HasSelf, Linker, Resource};
use wasmtime_wasi::filesystem::{Descriptor, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::preopens;
use wasmtime_wasi::p2::bindings::filesystem::types::{
    self, Advice, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry,
    DirectoryEntryStream, ErrorCode, HostDescriptor, HostDirectoryEntryStream, MetadataHashValue,
    NewTimestamp, OpenFlags, PathFlags,
};
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream, FsError, FsResult, IoError};

use crate::wasm::denial::Access;
use crate::wasm::host::Host;

type Fd = Resource<Descriptor>;

/// The resource table holds this for the root that denies all access, instead of a [`Descriptor`].
struct DenyingRoot;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    types::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    preopens::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

impl Host {
    fn is_root(&self, fd: &Fd) -> bool {
        self.table
            .get(&Resource::<DenyingRoot>::new_borrow(fd.rep()))
            .is_ok()
    }

    fn deny_if_root(&mut self, fd: &Fd, path: &str, access: Access) -> FsResult<()> {
        if !self.is_root(fd) {
            return Ok(());
        }
        self.denials.record_file(path, access);
        Err(ErrorCode::Access.into())
    }
}

impl preopens::Host for Host {
    fn get_directories(&mut self) -> Result<Vec<(Fd, String)>> {
        let mut folders = preopens::Host::get_directories(&mut self.filesystem())?;
        if folders.iter().all(|(_, path)| path != "/") {
            // The root comes first, because Go takes the first folder as its working directory.
            let root = self.table.push(DenyingRoot)?;
            folders.insert(0, (Resource::new_own(root.rep()), "/".into()));
        }
        Ok(folders)
    }
}

impl types::Host for Host {
    fn convert_error_code(&mut self, error: FsError) -> Result<ErrorCode> {
        let code = error.downcast()?;
        if code == ErrorCode::NotPermitted {
            self.denials.record_mount();
        }
        Ok(code)
    }

    fn filesystem_error_code(&mut self, error: Resource<IoError>) -> Result<Option<ErrorCode>> {
        self.filesystem().filesystem_error_code(error)
    }
}

/// Defines methods that delegate to wasmtime. After `=>` come a kind of [`Access`] and the
/// `(descriptor, path)` pairs that the method uses. If one of the descriptors is the root, the call
/// is denied and recorded instead.
macro_rules! delegate_unless_root {
    ($(
        fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty
            => $access:ident $(($fd:ident, $path:expr)),+;
    )*) => {$(
        async fn $name(&mut self, $($argument: $type),*) -> FsResult<$output> {
            $(self.deny_if_root(&$fd, &$path, Access::$access)?;)+
            self.filesystem().$name($($argument),*).await
        }
    )*};
}

impl HostDescriptor for Host {
    delegate_unless_root! {
        fn advise(fd: Fd, offset: u64, length: u64, advice: Advice) -> () => Use(fd, "");
        fn create_directory_at(fd: Fd, path: String) -> () => Use(fd, path);
        fn link_at(fd: Fd, flags: PathFlags, from: String, to_fd: Fd, to: String) -> ()
            => Use(fd, from), (to_fd, to);
        fn metadata_hash_at(fd: Fd, flags: PathFlags, path: String) -> MetadataHashValue
            => Probe(fd, path);
        fn open_at(
            fd: Fd, flags: PathFlags, path: String, open_flags: OpenFlags, mode: DescriptorFlags
        ) -> Fd => Use(fd, path);
        fn read(fd: Fd, length: u64, offset: u64) -> (Vec<u8>, bool) => Use(fd, "");
        fn read_directory(fd: Fd) -> Resource<DirectoryEntryStream> => Use(fd, "");
        fn readlink_at(fd: Fd, path: String) -> String => Probe(fd, path);
        fn remove_directory_at(fd: Fd, path: String) -> () => Use(fd, path);
        fn rename_at(fd: Fd, from: String, to_fd: Fd, to: String) -> ()
            => Use(fd, from), (to_fd, to);
        fn set_size(fd: Fd, size: u64) -> () => Use(fd, "");
        fn set_times(fd: Fd, accessed: NewTimestamp, modified: NewTimestamp) -> () => Use(fd, "");
        fn set_times_at(
            fd: Fd, flags: PathFlags, path: String, accessed: NewTimestamp, modified: NewTimestamp
        ) -> () => Use(fd, path);
        fn stat_at(fd: Fd, flags: PathFlags, path: String) -> DescriptorStat => Probe(fd, path);
        fn symlink_at(fd: Fd, target: String, path: String) -> () => Use(fd, path);
        fn sync(fd: Fd) -> () => Use(fd, "");
        fn sync_data(fd: Fd) -> () => Use(fd, "");
        fn unlink_file_at(fd: Fd, path: String) -> () => Use(fd, path);
        fn write(fd: Fd, bytes: Vec<u8>, offset: u64) -> u64 => Use(fd, "");
    }

    fn read_via_stream(&mut self, fd: Fd, offset: u64) -> FsResult<Resource<DynInputStream>> {
        self.deny_if_root(&fd, "", Access::Use)?;
        self.filesystem().read_via_stream(fd, offset)
    }

    fn write_via_stream(&mut self, fd: Fd, offset: u64) -> FsResult<Resource<DynOutputStream>> {
        self.deny_if_root(&fd, "", Access::Use)?;
        self.filesystem().write_via_stream(fd, offset)
    }

    fn append_via_stream(&mut self, fd: Fd) -> FsResult<Resource<DynOutputStream>> {
        self.deny_if_root(&fd, "", Access::Use)?;
        self.filesystem().append_via_stream(fd)
    }

    // Language runtimes call the next methods on each folder at startup, and stop if a call fails.
    // So these methods succeed on the root.

    async fn get_type(&mut self, fd: Fd) -> FsResult<DescriptorType> {
        if self.is_root(&fd) {
            Ok(DescriptorType::Directory)
        } else {
            self.filesystem().get_type(fd).await
        }
    }

    async fn get_flags(&mut self, fd: Fd) -> FsResult<DescriptorFlags> {
        let all = DescriptorFlags::READ | DescriptorFlags::MUTATE_DIRECTORY;
        if self.is_root(&fd) {
            Ok(all)
        } else {
            self.filesystem().get_flags(fd).await
        }
    }

    async fn stat(&mut self, fd: Fd) -> FsResult<DescriptorStat> {
        let empty = DescriptorStat {
            type_: DescriptorType::Directory,
            link_count: 1,
            size: 0,
            data_access_timestamp: None,
            data_modification_timestamp: None,
            status_change_timestamp: None,
        };
        if self.is_root(&fd) {
            Ok(empty)
        } else {
            self.filesystem().stat(fd).await
        }
    }

    async fn metadata_hash(&mut self, fd: Fd) -> FsResult<MetadataHashValue> {
        let zero = MetadataHashValue { lower: 0, upper: 0 };
        if self.is_root(&fd) {
            Ok(zero)
        } else {
            self.filesystem().metadata_hash(fd).await
        }
    }

    async fn is_same_object(&mut self, fd: Fd, other: Fd) -> Result<bool> {
        match (self.is_root(&fd), self.is_root(&other)) {
            (false, false) => self.filesystem().is_same_object(fd, other).await,
            (true, true) => Ok(true),
            (true, false) | (false, true) => Ok(false),
        }
    }

    fn drop(&mut self, fd: Fd) -> Result<()> {
        if !self.is_root(&fd) {
            return HostDescriptor::drop(&mut self.filesystem(), fd);
        }
        self.table
            .delete(Resource::<DenyingRoot>::new_own(fd.rep()))?;
        Ok(())
    }
}

impl HostDirectoryEntryStream for Host {
    async fn read_directory_entry(
        &mut self,
        entries: Resource<DirectoryEntryStream>,
    ) -> FsResult<Option<DirectoryEntry>> {
        self.filesystem().read_directory_entry(entries).await
    }

    fn drop(&mut self, entries: Resource<DirectoryEntryStream>) -> Result<()> {
        HostDirectoryEntryStream::drop(&mut self.filesystem(), entries)
    }
}
