//! A file with no name, for what does not fit in memory. It goes with the process, however that ends.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy)]
pub(super) struct Span {
    start: u64,
    length: usize,
}

pub(super) struct Scratch {
    folder: PathBuf,
    /// Made when it is first needed.
    file: Option<File>,
    end: u64,
    /// The starts of the gaps, by their room.
    gaps: BTreeMap<usize, Vec<u64>>,
}

/// Rooms come in eight sizes to a doubling, so that gaps are filled again and the file follows what is in it.
fn room_for(length: usize) -> usize {
    length.next_multiple_of((length.next_power_of_two() / 16).max(64))
}

impl Scratch {
    pub fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), file: None, end: 0, gaps: BTreeMap::new() }
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    fn file_at(&mut self, start: u64) -> io::Result<&mut File> {
        let file = self.file.take().map_or_else(|| tempfile::tempfile_in(&self.folder), Ok)?;
        let file = self.file.insert(file);
        file.seek(SeekFrom::Start(start))?;
        Ok(file)
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<Span> {
        let room = room_for(bytes.len());
        let start = self.gaps.get_mut(&room).and_then(Vec::pop).unwrap_or_else(|| {
            self.end += room as u64;
            self.end - room as u64
        });
        let span = Span { start, length: bytes.len() };
        self.file_at(start).and_then(|file| file.write_all(bytes)).inspect_err(|_| self.free(span))?;
        Ok(span)
    }

    pub(super) fn read(&mut self, span: Span) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; span.length];
        self.file_at(span.start)?.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn free(&mut self, span: Span) {
        self.gaps.entry(room_for(span.length)).or_default().push(span.start);
    }

    pub(super) fn bytes(&self) -> u64 {
        self.end
    }
}
