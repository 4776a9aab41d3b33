//! Brings text to UTF-8.

use std::io::{self, BufRead, Read};

use crate::formats::file::buffered;

/// Drops a byte-order mark and converts UTF-16, which without a mark is known by its zero bytes.
pub(super) fn as_utf8(mut bytes: Box<dyn BufRead + Send>) -> io::Result<Box<dyn BufRead + Send>> {
    let (mark, big_endian) = match bytes.fill_buf()? {
        [0xef, 0xbb, 0xbf, ..] => (3, None),
        [0xff, 0xfe, ..] => (2, Some(false)),
        [0xfe, 0xff, ..] => (2, Some(true)),
        [1..=127, 0, 1..=127, 0, ..] => (0, Some(false)),
        [0, 1..=127, 0, 1..=127, ..] => (0, Some(true)),
        _ => (0, None),
    };
    bytes.consume(mark);
    Ok(match big_endian {
        Some(big_endian) => buffered(Utf16 { bytes, big_endian }),
        None => bytes,
    })
}

struct Utf16 {
    bytes: Box<dyn BufRead + Send>,
    big_endian: bool,
}

impl Utf16 {
    fn unit(&mut self) -> io::Result<Option<u16>> {
        let mut pair = [0; 2];
        match self.bytes.read_exact(&mut pair) {
            Ok(()) if self.big_endian => Ok(Some(u16::from_be_bytes(pair))),
            Ok(()) => Ok(Some(u16::from_le_bytes(pair))),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Only ever read through a large buffer, so there is always room for a character.
impl Read for Utf16 {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled + 8 <= out.len() {
            let Some(first) = self.unit()? else { break };
            let second = if (0xd800..0xdc00).contains(&first) { self.unit()? } else { None };
            for letter in char::decode_utf16([first].into_iter().chain(second)) {
                filled += letter.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut out[filled..]).len();
            }
        }
        Ok(filled)
    }
}
