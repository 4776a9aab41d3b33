//! One file of a bag, and which container it is.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::container::{Container, ZSTD_MAGIC, read_up_to};
use super::{db3, mcap, ros1};
use crate::formats::error::{FormatError, InFile};
use crate::formats::file::BUFFER_BYTES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Ros1,
    Mcap,
    Db3,
}

impl Format {
    /// By the first bytes of a file. A pipe is left alone, since it could not be read again.
    pub fn of(path: &Path) -> Option<Self> {
        let start = first_bytes(path);
        let magics =
            [(&b"#ROSBAG"[..], Self::Ros1), (&mcap::MAGIC[..5], Self::Mcap), (b"SQLite format 3", Self::Db3)];
        magics.into_iter().find(|(magic, _)| start.starts_with(magic)).map(|found| found.1)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ros1 => "ROS 1 bag",
            Self::Mcap => "MCAP",
            Self::Db3 => "ROS 2 bag (SQLite)",
        }
    }
}

fn first_bytes(path: &Path) -> Vec<u8> {
    let file = path.is_file().then(|| File::open(path).ok()).flatten();
    file.map(|mut file| read_up_to(&mut file, 16)).unwrap_or_default()
}

/// One file of a bag, ready to be read any number of times.
#[derive(Clone)]
pub struct Part {
    pub path: PathBuf,
    /// A file that rosbag2 packed as a whole is read from a temporary copy.
    unpacked: Option<Arc<NamedTempFile>>,
}

impl Part {
    pub fn new(path: PathBuf) -> Result<Self, FormatError> {
        Ok(Self { unpacked: unpacked_copy(&path).in_file(&path)?, path })
    }

    fn readable(&self) -> &Path {
        self.unpacked.as_ref().map_or(&self.path, |copy| copy.path())
    }

    pub fn format(&self) -> Option<Format> {
        Format::of(self.readable())
    }

    pub fn open(&self) -> Result<Box<dyn Container>, String> {
        let file = File::open(self.readable()).map_err(|error| error.to_string())?;
        let file = BufReader::with_capacity(BUFFER_BYTES, file);
        Ok(match self.format() {
            Some(Format::Ros1) => Box::new(ros1::Reader::new(file)?),
            Some(Format::Mcap) => Box::new(mcap::Reader::new(file)?),
            Some(Format::Db3) => {
                Box::new(db3::Reader::new(self.readable()).map_err(|error| error.to_string())?)
            }
            None => Err("it does not start as a ROS 1 bag, an MCAP file or an SQLite file does")?,
        })
    }
}

fn unpacked_copy(path: &Path) -> io::Result<Option<Arc<NamedTempFile>>> {
    if !first_bytes(path).starts_with(ZSTD_MAGIC) {
        return Ok(None);
    }
    let mut copy = NamedTempFile::new()?;
    match zstd::stream::copy_decode(File::open(path)?, &mut copy) {
        // What there is of a file that is cut off is read, and its container reports the damage.
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(Some(Arc::new(copy))),
    }
}
