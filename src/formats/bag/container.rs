//! The messages of a bag, whichever container holds them and however many files it is split into.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::NamedTempFile;

use super::{db3, mcap, ros1};
use crate::formats::error::{FormatError, InFile};
use crate::formats::file::{BUFFER_BYTES, entries, extension};
use crate::formats::ros::{Encoding, Kind, Wire, absolute};

/// No chunk or message unpacks to more than this.
const MOST_UNPACKED: u64 = 1 << 30;
const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
pub const CUT_OFF: &str = "the file is cut off";

#[derive(Debug)]
pub struct Topic {
    pub name: String,
    /// `None` for a type that is of no use here.
    pub kind: Option<Kind>,
    pub encoding: Encoding,
}

impl Topic {
    pub fn new(name: &str, type_name: &str, encoding: &str) -> Arc<Self> {
        let kind = Kind::of(type_name).filter(|_| matches!(encoding, "ros1" | "cdr"));
        let encoding = if encoding == "ros1" { Encoding::Ros1 } else { Encoding::Cdr };
        Arc::new(Self { name: absolute(name), kind, encoding })
    }
}

pub struct Message {
    pub topic: Arc<Topic>,
    /// Nanoseconds on the recorder's clock.
    pub received: i64,
    pub data: Vec<u8>,
}

impl Message {
    /// rosbag2 can pack each message by itself.
    pub fn wire(&mut self) -> Result<Wire<'_>, String> {
        if self.topic.encoding == Encoding::Cdr && self.data.starts_with(ZSTD_MAGIC) {
            self.data = unpack("zstd", std::mem::take(&mut self.data), MOST_UNPACKED)?;
        }
        Wire::new(&self.data, self.topic.encoding)
    }
}

/// One file of a bag.
pub trait Container: Send {
    /// The next message on a wanted topic. An error describes damage, beyond which nothing is read.
    fn next(&mut self, is_wanted: &dyn Fn(&Topic) -> bool) -> Result<Option<Message>, String>;

    /// The topics that have been met so far.
    fn topics(&self) -> Vec<Arc<Topic>>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Ros1,
    Mcap,
    Db3,
}

impl Format {
    /// By the first bytes of a file. A pipe is left alone, since it could not be read again.
    fn of(path: &Path) -> Option<Self> {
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
    /// The files of the bag at `path`, in order. None if it is no bag.
    pub fn all_of(path: &Path) -> Result<Vec<Self>, FormatError> {
        let is_named_as_bag = |file: &Path| {
            let inner = if matches!(extension(file).as_str(), "zstd" | "zst" | "active") {
                file.with_extension("")
            } else {
                file.to_owned()
            };
            matches!(extension(&inner).as_str(), "bag" | "mcap" | "db3")
        };
        let mut files = if path.is_dir() { entries(path)? } else { vec![path.to_owned()] };
        files.retain(|file| is_named_as_bag(file) || (file == path && Format::of(file).is_some()));
        // `ros2 bag play` leaves its unpacked copy beside a packed file.
        let all = files.clone();
        files.retain(|file| !all.contains(&file.with_extension("")) || file.extension().is_none());
        files
            .into_iter()
            .map(|path| Ok(Self { unpacked: unpacked_copy(&path).in_file(&path)?, path }))
            .collect()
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
        Ok(
            match self
                .format()
                .ok_or("it does not start as a ROS 1 bag, an MCAP file or an SQLite file does")?
            {
                Format::Ros1 => Box::new(ros1::Reader::new(file)?),
                Format::Mcap => Box::new(mcap::Reader::new(file)?),
                Format::Db3 => {
                    Box::new(db3::Reader::new(self.readable()).map_err(|error| error.to_string())?)
                }
            },
        )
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

/// As many of `length` bytes as can be had. Memory grows with what is there, not with what a header claims.
pub fn read_up_to(reader: &mut impl Read, length: u64) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(length.min(BUFFER_BYTES as u64) as usize);
    // A failure shows as a short result.
    reader.take(length).read_to_end(&mut bytes).ok();
    bytes
}

/// As much of a chunk as unpacks, up to `size` bytes.
pub fn unpack(compression: &str, packed: Vec<u8>, size: u64) -> Result<Vec<u8>, String> {
    let mut decoder: Box<dyn Read> = match compression {
        "" | "none" => return Ok(packed),
        "lz4" => Box::new(lz4_flex::frame::FrameDecoder::new(&packed[..])),
        "bz2" => Box::new(bzip2::bufread::BzDecoder::new(&packed[..])),
        "zstd" => Box::new(zstd::Decoder::with_buffer(&packed[..]).map_err(|error| error.to_string())?),
        other => return Err(format!("a chunk has the unknown compression {other:?}")),
    };
    // One byte more makes the decoder reach its checksum.
    let mut bytes = Vec::new();
    match decoder.by_ref().take(size.min(MOST_UNPACKED) + 1).read_to_end(&mut bytes) {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
            Err(format!("a chunk is damaged ({error})"))
        }
        _ => Ok(bytes),
    }
}
