//! Notices a store that was deleted, moved or replaced while it was open. Writing to it would still succeed.

use std::path::{Path, PathBuf};

use crate::files::FileError;

#[derive(Clone)]
pub struct Presence {
    path: PathBuf,
    identity: Option<(u64, u64)>,
}

fn identity_of(path: &Path) -> Option<(u64, u64)> {
    let file = path.metadata().ok()?;
    #[cfg(unix)]
    return Some((std::os::unix::fs::MetadataExt::dev(&file), std::os::unix::fs::MetadataExt::ino(&file)));
    #[cfg(not(unix))]
    return file.is_file().then_some((0, 0));
}

impl Presence {
    pub fn of(path: &Path) -> Self {
        Self { path: path.to_owned(), identity: identity_of(path) }
    }

    pub fn check(&self) -> Result<(), FileError> {
        let gone = "it was deleted, moved or replaced; put it back, or restart the coordinator so that agents resend";
        if identity_of(&self.path) == self.identity {
            Ok(())
        } else {
            Err(FileError::unusable(&self.path, gone))
        }
    }
}
