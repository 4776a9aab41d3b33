//! The two ways in which ROS turns a message into bytes.

use crate::geometry::Stamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Packed, little-endian.
    Ros1,
    /// ROS 2: aligned, after four bytes that state the byte order.
    Cdr,
}

/// Reads fields in order. No length is trusted before the bytes are seen to be there.
pub struct Wire<'a> {
    bytes: &'a [u8],
    position: usize,
    encoding: Encoding,
    big_endian: bool,
    widest_alignment: usize,
}

const XCDR2_ALIGNMENT: usize = 4;
const TOO_SHORT: &str = "the message is shorter than its fields";

impl<'a> Wire<'a> {
    /// For packed little-endian fields, which the bag containers use too.
    pub fn packed(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0, encoding: Encoding::Ros1, big_endian: false, widest_alignment: 1 }
    }

    pub fn new(bytes: &'a [u8], encoding: Encoding) -> Result<Self, String> {
        let (kind, widest_alignment, bytes) = match (encoding, bytes) {
            (Encoding::Ros1, _) => return Ok(Self::packed(bytes)),
            (Encoding::Cdr, [0, kind @ (0 | 1), _, _, body @ ..]) => (kind, 8, body),
            (Encoding::Cdr, [0, kind @ (6 | 7), _, _, body @ ..]) => (kind, XCDR2_ALIGNMENT, body),
            _ => return Err("the message is neither plain CDR nor plain XCDR2".to_owned()),
        };
        Ok(Self { bytes, position: 0, encoding, big_endian: kind % 2 == 0, widest_alignment })
    }

    pub fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8], String> {
        let taken = self.rest().get(..count).ok_or(TOO_SHORT)?;
        self.position += count;
        Ok(taken)
    }

    /// The next number's bytes, least significant first.
    fn word<const K: usize>(&mut self) -> Result<[u8; K], String> {
        self.position = self.position.next_multiple_of(K.min(self.widest_alignment));
        let mut word = *self.take(K)?.first_chunk::<K>().ok_or(TOO_SHORT)?;
        if self.big_endian {
            word.reverse();
        }
        Ok(word)
    }

    pub fn u8(&mut self) -> Result<u8, String> {
        self.word().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> Result<u16, String> {
        self.word().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, String> {
        self.word().map(u32::from_le_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, String> {
        self.word().map(u64::from_le_bytes)
    }

    pub fn f32(&mut self) -> Result<f32, String> {
        self.word().map(f32::from_le_bytes)
    }

    pub fn f64(&mut self) -> Result<f64, String> {
        self.word().map(f64::from_le_bytes)
    }

    /// A length, then that many bytes.
    pub fn bytes(&mut self) -> Result<&'a [u8], String> {
        let length = self.u32()?;
        self.take(length as usize)
    }

    pub fn string(&mut self) -> Result<String, String> {
        Ok(String::from_utf8_lossy(self.bytes()?).trim_end_matches('\0').to_owned())
    }

    /// A length, then that many items.
    pub fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, String>,
    ) -> Result<Vec<T>, String> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }

    /// The same for items that are no plain numbers, before which XCDR2 puts their size in bytes.
    pub fn structs<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T, String>) -> Result<Vec<T>, String> {
        if self.widest_alignment == XCDR2_ALIGNMENT {
            self.u32()?;
        }
        self.list(item)
    }

    /// A frame's name. tf2 ignores the leading slash that tf had.
    pub fn frame(&mut self) -> Result<String, String> {
        Ok(self.string()?.trim_start_matches('/').to_owned())
    }

    pub fn time(&mut self) -> Result<Stamp, String> {
        let (seconds, nanoseconds) = (self.u32()?, self.u32()?);
        let seconds = if self.encoding == Encoding::Cdr { i64::from(seconds as i32) } else { seconds.into() };
        Ok(Stamp(seconds * 1_000_000_000 + i64::from(nanoseconds)))
    }

    /// The stamp and the frame of a std_msgs/Header.
    pub fn header(&mut self) -> Result<(Stamp, String), String> {
        if self.encoding == Encoding::Ros1 {
            self.u32()?;
        }
        Ok((self.time()?, self.frame()?))
    }
}
