//! Opening, unpacking and creating files.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use super::error::{FormatError, InFile};

pub(super) const BUFFER_BYTES: usize = 1 << 16;

/// Unpacks a file on the fly if it starts as gzip or bzip2 does.
pub(super) fn unpacked(file: File) -> io::Result<Box<dyn BufRead + Send>> {
    let mut raw = buffered(file);
    Ok(match raw.fill_buf()? {
        [0x1f, 0x8b, 8, ..] => buffered(flate2::bufread::MultiGzDecoder::new(raw)),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => buffered(bzip2::bufread::MultiBzDecoder::new(raw)),
        _ => raw,
    })
}

/// The length and the CRC-32 of regular files, one after the other.
pub(crate) fn checksum(paths: &[impl AsRef<Path>]) -> io::Result<(u64, u32)> {
    let (mut length, mut sum) = (0, flate2::CrcWriter::new(io::sink()));
    for path in paths {
        if !path.as_ref().metadata()?.is_file() {
            return Err(io::Error::other("it is no regular file"));
        }
        length += io::copy(&mut buffered(File::open(path)?), &mut sum)?;
    }
    Ok((length, sum.crc().sum()))
}

pub(super) fn buffered(reader: impl Read + Send + 'static) -> Box<dyn BufRead + Send> {
    Box::new(BufReader::with_capacity(BUFFER_BYTES, reader))
}

/// Creates a file and has `fill` write it.
pub(super) fn create(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), FormatError> {
    let mut out = BufWriter::with_capacity(BUFFER_BYTES, File::create(path).in_file(path)?);
    fill(&mut out).and_then(|()| out.flush()).in_file(path)
}

pub(super) fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The extension in lower case, or nothing.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

/// What a folder holds, but for hidden files, in natural order: `9.pcd` comes before `10.pcd`.
pub(super) fn entries(folder: &Path) -> Result<Vec<PathBuf>, FormatError> {
    let mut paths = Vec::new();
    for entry in folder.read_dir().in_file(folder)? {
        let entry = entry.in_file(folder)?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") {
            paths.push(entry.path());
        }
    }
    paths.sort_by_cached_key(|path| (natural_key(path), path.clone()));
    Ok(paths)
}

/// The name, with each number padded to one length.
fn natural_key(path: &Path) -> Vec<u8> {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes().to_ascii_lowercase();
    let mut key = Vec::new();
    for run in name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + 24usize.saturating_sub(run.len()), b'0');
        }
        key.extend_from_slice(run);
    }
    key
}
