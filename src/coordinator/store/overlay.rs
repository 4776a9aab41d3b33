//! Lets redb check and repair a file without changing it: writes stay in memory.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Mutex;

use redb::{BackendError, StorageBackend};

use crate::wire::lock;

#[derive(Debug)]
pub struct Overlay(Mutex<State>);

#[derive(Debug)]
struct State {
    file: File,
    /// How much of the file still shows. What lies beyond reads as zeros.
    visible: u64,
    length: u64,
    /// Offsets and bytes, oldest first. A check writes little.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Overlay {
    pub fn new(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self(Mutex::new(State { file, visible: length, length, writes: Vec::new() })))
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(lock(&self.0).length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let mut state = lock(&self.0);
        let end = offset.saturating_add(out.len() as u64);
        if end > state.length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let (shown, zeros) = out.split_at_mut(end.min(state.visible).saturating_sub(offset) as usize);
        state.file.seek(SeekFrom::Start(offset))?;
        state.file.read_exact(shown)?;
        zeros.fill(0);
        for (at, bytes) in &state.writes {
            let (from, to) = (offset.max(*at), end.min(at + bytes.len() as u64));
            if from < to {
                out[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&bytes[(from - at) as usize..(to - at) as usize]);
            }
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut state = lock(&self.0);
        (state.length, state.visible) = (length, state.visible.min(length));
        state.writes.iter_mut().for_each(|(at, bytes)| bytes.truncate(length.saturating_sub(*at) as usize));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        lock(&self.0).writes.push((offset, data.to_vec()));
        Ok(())
    }
}
