//! Files that survive a power cut whole or not at all, and folders that one process holds.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The first characters of a file that [`replace`] has not finished.
pub const UNFINISHED: &str = ".unfinished-";

/// What went wrong with a spool, a store or a secret.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{} is in use by another fleetmap process", .0.display())]
    InUse(PathBuf),
    #[error("{} is damaged ({cause}), and was left untouched", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[error("{} has format {found}, but this program reads up to {known}: upgrade fleetmap", path.display())]
    TooNew { path: PathBuf, found: u64, known: u64 },
    #[error("{}: {cause}", path.display())]
    Unusable { path: PathBuf, cause: String },
}

impl FileError {
    /// For `map_err`.
    pub fn io(path: &Path) -> impl FnOnce(io::Error) -> Self + '_ {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }

    pub fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.to_owned(), cause: cause.to_string() }
    }

    pub fn unusable(path: &Path, cause: impl ToString) -> Self {
        Self::Unusable { path: path.to_owned(), cause: cause.to_string() }
    }
}

/// The file in a folder that [`hold_folder`] locks.
pub(crate) const LOCK: &str = "lock";

/// Keeps other processes out of a folder, until it is dropped or the process dies.
pub struct Hold(File);

impl Drop for Hold {
    /// Closing the file is not enough while a child that is being started shares it.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// Makes the folder if need be, holds it, and clears away what a crash left unfinished.
pub fn hold_folder(folder: &Path) -> Result<Hold, FileError> {
    fs::create_dir_all(folder).map_err(FileError::io(folder))?;
    let path = folder.join(LOCK);
    let file = File::options().create(true).append(true).open(&path).map_err(FileError::io(&path))?;
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Err(FileError::InUse(folder.to_owned())),
        Err(TryLockError::Error(cause)) => return Err(FileError::Io { path, cause }),
    }
    for entry in fs::read_dir(folder).map_err(FileError::io(folder))?.flatten() {
        if entry.file_name().to_string_lossy().starts_with(UNFINISHED) {
            let _ = fs::remove_file(entry.path());
        }
    }
    // The folder's own name must outlast a power cut too. Its parent may be closed to us.
    let _ = sync_folder_of(folder);
    Ok(Hold(file))
}

/// Puts `parts` at `path`, on disk and readable only by the owner, or leaves what was there.
pub fn replace(path: &Path, parts: &[&[u8]]) -> Result<(), FileError> {
    replace_with(path, parts, |_| Ok(()))
}

/// Like [`replace`]. `prepare` gets the new file while it is still empty and has another name.
pub(crate) fn replace_with(
    path: &Path,
    parts: &[&[u8]],
    prepare: impl FnOnce(&File) -> io::Result<()>,
) -> Result<(), FileError> {
    let write = || {
        let mut file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(folder_of(path))?;
        prepare(file.as_file())?;
        parts.iter().try_for_each(|part| file.as_file_mut().write_all(part))?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        sync_folder_of(path)
    };
    write().map_err(FileError::io(path))
}

/// Like [`replace`], with the value as indented JSON.
pub fn replace_json(path: &Path, value: &impl serde::Serialize) -> Result<(), FileError> {
    let text = serde_json::to_vec_pretty(value).map_err(|error| FileError::unusable(path, error))?;
    replace(path, &[&text, b"\n"])
}

/// Like [`replace`], with a checksum in front for [`read_checked`].
pub fn replace_checked(path: &Path, bytes: &[u8]) -> Result<(), FileError> {
    replace(path, &[&checksum(bytes).to_le_bytes(), bytes])
}

pub fn read_checked(path: &Path) -> Result<Vec<u8>, FileError> {
    let mut bytes = fs::read(path).map_err(FileError::io(path))?;
    match bytes.split_first_chunk() {
        Some((sum, rest)) if u64::from_le_bytes(*sum) == checksum(rest) => Ok(bytes.split_off(8)),
        _ => Err(FileError::damaged(path, "its checksum is wrong")),
    }
}

/// The first eight bytes of SHA-256, little-endian.
pub fn checksum(bytes: &[u8]) -> u64 {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    u64::from_le_bytes(std::array::from_fn(|index| digest.as_ref()[index]))
}

/// An id from the system's randomness, never 0. Robots that boot alike with no clock still differ.
pub fn random_id() -> u64 {
    getrandom::u64().expect("the system has a source of randomness").max(1)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder_of(path))?.sync_all() } else { Ok(()) }
}
