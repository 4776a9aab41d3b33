//! Numbers in binary tables.

/// How one number is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    /// Of 1, 2, 4 or 8 bytes.
    Signed(u8),
    /// Of 1, 2, 4 or 8 bytes.
    Unsigned(u8),
    F32,
    F64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::Signed(size) | Self::Unsigned(size) => size.into(),
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    /// The number at the start of `bytes`; NaN if they are too few.
    #[inline]
    pub fn read(self, bytes: &[u8], big_endian: bool) -> f64 {
        let bits = match (self.size(), big_endian) {
            (4, false) => bytes.first_chunk().map(|&word| u32::from_le_bytes(word).into()),
            (size, false) => bytes.get(..size).map(|word| word.iter().rev().fold(0, push_byte)),
            (size, true) => bytes.get(..size).map(|word| word.iter().fold(0, push_byte)),
        };
        bits.map_or(f64::NAN, |bits| match self {
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
            Self::Unsigned(_) => bits as f64,
            Self::Signed(size) => (((bits << (64 - 8 * size)) as i64) >> (64 - 8 * size)) as f64,
        })
    }
}

fn push_byte(bits: u64, byte: &u8) -> u64 {
    bits << 8 | u64::from(*byte)
}

/// One field of every row of a table.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub scalar: Scalar,
    /// Bytes before the first row's value.
    pub offset: usize,
    /// Bytes from one row's value to the next.
    pub stride: usize,
    pub big_endian: bool,
}

impl Column {
    /// How many values `bytes` hold.
    pub fn rows_in(&self, bytes: &[u8]) -> usize {
        let after_first = bytes.len().checked_sub(self.offset.saturating_add(self.scalar.size()));
        after_first.and_then(|rest| rest.checked_div(self.stride)).map_or(0, |more| more + 1)
    }

    #[inline]
    pub fn get(&self, bytes: &[u8], row: usize) -> f64 {
        self.scalar.read(bytes.get(self.offset + row * self.stride..).unwrap_or_default(), self.big_endian)
    }
}
