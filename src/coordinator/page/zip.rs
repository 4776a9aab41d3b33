//! Writes plain ZIP archives (PKWARE's APPNOTE, section 4.3), which every desktop and tablet opens.

use std::io::{self, Write};
use std::path::Path;

use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};

const VERSION: u16 = 20;
const UTF8_NAMES: u16 = 1 << 11;
const DEFLATE: u16 = 8;
/// 1 January 1980, which stands for no date.
const DATE: u16 = 0x21;

/// Holds the files and folders at `paths` within `root`. The empty path is `root` itself.
pub fn archive(root: &Path, paths: &[&str]) -> io::Result<Vec<u8>> {
    let mut archive = Archive::default();
    paths.iter().try_for_each(|path| archive.add(root, path))?;
    let Archive { mut bytes, directory, files } = archive;
    let (files, size, offset): (u16, u32, u32) = (fit(files)?, fit(directory.len())?, fit(bytes.len())?);
    bytes.extend(directory);
    bytes.extend(b"PK\x05\x06");
    bytes.extend([0, 0, files, files].map(u16::to_le_bytes).as_flattened());
    bytes.extend([size, offset].map(u32::to_le_bytes).as_flattened());
    // No comment.
    bytes.extend([0; 2]);
    Ok(bytes)
}

#[derive(Default)]
struct Archive {
    bytes: Vec<u8>,
    directory: Vec<u8>,
    files: usize,
}

impl Archive {
    fn add(&mut self, root: &Path, name: &str) -> io::Result<()> {
        let path = root.join(name);
        if !path.is_dir() {
            return self.add_file(name, &std::fs::read(path)?);
        }
        for entry in std::fs::read_dir(path)? {
            let inner = format!("{name}/{}", entry?.file_name().to_string_lossy());
            self.add(root, inner.trim_start_matches('/'))?;
        }
        Ok(())
    }

    fn add_file(&mut self, name: &str, content: &[u8]) -> io::Result<()> {
        let (mut crc, mut encoder) = (Crc::new(), DeflateEncoder::new(Vec::new(), Compression::fast()));
        crc.update(content);
        encoder.write_all(content)?;
        let (packed, offset): (_, u32) = (encoder.finish()?, fit(self.bytes.len())?);
        let header = [
            [VERSION, UTF8_NAMES, DEFLATE, 0, DATE].map(u16::to_le_bytes).as_flattened(),
            [crc.sum(), fit(packed.len())?, fit(content.len())?].map(u32::to_le_bytes).as_flattened(),
            [fit(name.len())?, 0].map(u16::to_le_bytes).as_flattened(),
        ]
        .concat();
        let name = name.as_bytes();
        self.bytes.extend([b"PK\x03\x04".as_slice(), &header, name, &packed].concat());
        // The zeros say: no comment, the first disk, no attributes.
        let (made_by, offset) = (VERSION.to_le_bytes(), offset.to_le_bytes());
        self.directory
            .extend([b"PK\x01\x02".as_slice(), &made_by, &header, &[0; 10], &offset, name].concat());
        self.files += 1;
        Ok(())
    }
}

fn fit<T: TryFrom<usize>>(number: usize) -> io::Result<T> {
    T::try_from(number).map_err(|_| io::Error::other("too much for one archive; use `fleetmap export`"))
}
