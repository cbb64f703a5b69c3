//! Files. Mounted folders are wasmtime's. Every other path leads to a root that refuses it, which is how the host
//! learns what the guest wanted: with no root, the guest's own libc would say "not found" and ask nobody.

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

/// What the table holds for the refusing root, in place of a [`Descriptor`].
struct Root;

pub fn link(linker: &mut Linker<Host>) -> Result<()> {
    types::add_to_linker::<_, HasSelf<_>>(linker, |host| host)?;
    preopens::add_to_linker::<_, HasSelf<_>>(linker, |host| host)
}

impl Host {
    fn is_root(&self, fd: &Fd) -> bool {
        self.table
            .get(&Resource::<Root>::new_borrow(fd.rep()))
            .is_ok()
    }

    fn refuse_root(&mut self, fd: &Fd, path: &str, access: Access) -> FsResult<()> {
        if !self.is_root(fd) {
            return Ok(());
        }
        self.denials.file(path, access);
        Err(ErrorCode::Access.into())
    }
}

impl preopens::Host for Host {
    fn get_directories(&mut self) -> Result<Vec<(Fd, String)>> {
        let mut folders = preopens::Host::get_directories(&mut self.filesystem())?;
        if folders.iter().all(|(_, path)| path != "/") {
            // First, because Go takes the first for its working directory.
            folders.insert(
                0,
                (Resource::new_own(self.table.push(Root)?.rep()), "/".into()),
            );
        }
        Ok(folders)
    }
}

impl types::Host for Host {
    fn convert_error_code(&mut self, error: FsError) -> Result<ErrorCode> {
        let code = error.downcast()?;
        if code == ErrorCode::NotPermitted {
            self.denials.read_only();
        }
        Ok(code)
    }

    fn filesystem_error_code(&mut self, error: Resource<IoError>) -> Result<Option<ErrorCode>> {
        self.filesystem().filesystem_error_code(error)
    }
}

/// Methods that wasmtime carries out. If a `descriptor / path` after `unless` begins at the root, it is refused
/// instead, and noted as that kind of [`Access`].
macro_rules! refused_at_root {
    ($(
        fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty,
        $access:ident unless $($fd:ident / $path:expr),+;
    )*) => {$(
        async fn $name(&mut self, $($argument: $type),*) -> FsResult<$output> {
            $(self.refuse_root(&$fd, &$path, Access::$access)?;)+
            self.filesystem().$name($($argument),*).await
        }
    )*};
}

impl HostDescriptor for Host {
    refused_at_root! {
        fn advise(fd: Fd, offset: u64, length: u64, advice: Advice) -> (), Use unless fd / "";
        fn create_directory_at(fd: Fd, path: String) -> (), Use unless fd / path;
        fn link_at(fd: Fd, flags: PathFlags, from: String, to_fd: Fd, to: String) -> (),
            Use unless fd / from, to_fd / to;
        fn metadata_hash_at(fd: Fd, flags: PathFlags, path: String) -> MetadataHashValue, Probe unless fd / path;
        fn open_at(fd: Fd, flags: PathFlags, path: String, how: OpenFlags, mode: DescriptorFlags) -> Fd,
            Use unless fd / path;
        fn read(fd: Fd, length: u64, offset: u64) -> (Vec<u8>, bool), Use unless fd / "";
        fn read_directory(fd: Fd) -> Resource<DirectoryEntryStream>, Use unless fd / "";
        fn readlink_at(fd: Fd, path: String) -> String, Probe unless fd / path;
        fn remove_directory_at(fd: Fd, path: String) -> (), Use unless fd / path;
        fn rename_at(fd: Fd, from: String, to_fd: Fd, to: String) -> (), Use unless fd / from, to_fd / to;
        fn set_size(fd: Fd, size: u64) -> (), Use unless fd / "";
        fn set_times(fd: Fd, read: NewTimestamp, changed: NewTimestamp) -> (), Use unless fd / "";
        fn set_times_at(fd: Fd, flags: PathFlags, path: String, read: NewTimestamp, changed: NewTimestamp) -> (),
            Use unless fd / path;
        fn stat_at(fd: Fd, flags: PathFlags, path: String) -> DescriptorStat, Probe unless fd / path;
        fn symlink_at(fd: Fd, target: String, path: String) -> (), Use unless fd / path;
        fn sync(fd: Fd) -> (), Use unless fd / "";
        fn sync_data(fd: Fd) -> (), Use unless fd / "";
        fn unlink_file_at(fd: Fd, path: String) -> (), Use unless fd / path;
        fn write(fd: Fd, bytes: Vec<u8>, offset: u64) -> u64, Use unless fd / "";
    }

    fn read_via_stream(&mut self, fd: Fd, offset: u64) -> FsResult<Resource<DynInputStream>> {
        self.refuse_root(&fd, "", Access::Use)?;
        self.filesystem().read_via_stream(fd, offset)
    }

    fn write_via_stream(&mut self, fd: Fd, offset: u64) -> FsResult<Resource<DynOutputStream>> {
        self.refuse_root(&fd, "", Access::Use)?;
        self.filesystem().write_via_stream(fd, offset)
    }

    fn append_via_stream(&mut self, fd: Fd) -> FsResult<Resource<DynOutputStream>> {
        self.refuse_root(&fd, "", Access::Use)?;
        self.filesystem().append_via_stream(fd)
    }

    // Runtimes ask these about each folder as they start, and give up if there is no answer.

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
            (one, another) => Ok(one && another),
        }
    }

    fn drop(&mut self, fd: Fd) -> Result<()> {
        if !self.is_root(&fd) {
            return HostDescriptor::drop(&mut self.filesystem(), fd);
        }
        self.table.delete(Resource::<Root>::new_own(fd.rep()))?;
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
