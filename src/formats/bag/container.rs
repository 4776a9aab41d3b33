//! The messages of a bag, whichever container holds them.

use std::io::{self, Read};
use std::sync::Arc;

use crate::formats::file::BUFFER_BYTES;
use crate::formats::ros::{Encoding, Kind, Wire, absolute};

/// No chunk or message unpacks to more than this.
const MOST_UNPACKED: u64 = 1 << 30;
pub const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
pub const CUT_OFF: &str = "the file is cut off";
pub const UNCLOSED: &str = "the recorder did not close the file";
pub const UNCLOSED_CHUNK: &str = "the recorder did not close the file, and its last chunk is incomplete";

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
