//! Keeps a folder of secrets in its owner's hands, whoever changes it. The server must go on reading what root writes.

use std::fs::File;
use std::io;
#[cfg(unix)]
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown, lchown};
use std::path::Path;

use crate::files::{self, FileError};

/// Who may read a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Readers {
    AsBefore,
    /// As before, but never every user.
    Few,
}

/// Replaces a file by one with the same owner, group and permissions, or fails and leaves it.
pub fn write(path: &Path, text: &str, readers: Readers) -> Result<(), FileError> {
    creating(path, || files::replace_with(path, &[text.as_bytes()], |new| take_after(path, new, readers)))
}

/// If `work` creates `path`, that goes to the owner of its folder. Only root may give files away.
pub fn creating<T>(path: &Path, work: impl FnOnce() -> Result<T, FileError>) -> Result<T, FileError> {
    let is_new = !path.exists();
    let made = work()?;
    #[cfg(unix)]
    if is_new && let Ok(folder) = files::folder_of(path).metadata() {
        let _ = lchown(path, Some(folder.uid()), Some(folder.gid()));
    }
    Ok(made)
}

fn take_after(path: &Path, new: &File, readers: Readers) -> io::Result<()> {
    #[cfg(unix)]
    if let Ok(old) = path.metadata() {
        let mode = old.mode() & if readers == Readers::Few { 0o770 } else { 0o777 };
        // After `chown -R USER` the group is one that the owner may not give, and that may not read anyway.
        let group = (mode & 0o070 != 0).then(|| old.gid());
        fchown(new, Some(old.uid()), group).map_err(|cause| {
            io::Error::other(format!("cannot keep its owner and group ({cause}); run this as root"))
        })?;
        let _ = fchown(new, None, Some(old.gid()));
        new.set_permissions(PermissionsExt::from_mode(mode))?;
    }
    Ok(())
}
