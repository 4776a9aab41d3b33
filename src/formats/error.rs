//! What can go wrong with a file.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// A file that cannot be read or written, with the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{}: {cause}", path.display(), line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct FormatError {
    /// The file or folder.
    pub path: PathBuf,
    /// Counts from 1. Only text has lines.
    pub line: Option<usize>,
    /// What is wrong there.
    pub cause: String,
}

impl FormatError {
    /// A fault of the file as a whole.
    pub fn new(path: &Path, cause: impl Display) -> Self {
        Self { path: path.to_owned(), line: None, cause: cause.to_string() }
    }

    pub(super) fn on_line(path: &Path, line: usize, cause: impl Display) -> Self {
        Self { line: Some(line), ..Self::new(path, cause) }
    }
}

/// Names the file in any other error.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, FormatError>;
}

impl<T, E: Display> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, FormatError> {
        self.map_err(|cause| FormatError::new(path, cause))
    }
}
