//! The one reader of text: UTF-8 or marked UTF-16, with any usual line ending, separator and comment, packed or not.

mod line;

use std::fs::File;
use std::io::{self, BufRead, Read, Seek};
use std::path::{Path, PathBuf};

use encoding_rs_io::DecodeReaderBytesBuilder;
pub(super) use line::{Line, cells, number, quoted};

use super::error::{FormatError, InFile};
use super::file;

/// Longer than any line of data; stops a binary file from being taken into memory as one line.
const LONGEST_LINE: usize = 1 << 24;
const MOST_COMMENTS: usize = 256;

/// A file's bytes as UTF-8 with no byte-order mark. What is not UTF-16 passes unchanged, so binary data may follow.
fn decoded(file: File) -> io::Result<Box<dyn BufRead + Send>> {
    let mut bytes = file::unpacked(file)?;
    // Its zero bytes would pass for separators between the digits.
    if let [1..=127, 0, 1..=127, 0, ..] | [0, 1..=127, 0, 1..=127, ..] = bytes.fill_buf()? {
        return Err(io::Error::other("this looks like UTF-16 with no byte-order mark; save it as UTF-8"));
    }
    Ok(file::buffered(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes)))
}

/// A whole file, such as YAML or TOML, as UTF-8 with `\n` line endings and no byte-order mark.
pub fn read_to_string(path: &Path) -> Result<String, FormatError> {
    let mut bytes = Vec::new();
    let reader = File::open(path).and_then(decoded).in_file(path)?;
    reader.take(LONGEST_LINE as u64).read_to_end(&mut bytes).in_file(path)?;
    if bytes.len() == LONGEST_LINE {
        return Err(FormatError::new(path, "too large for a file of this kind"));
    }
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    // A legacy code page does no harm in a comment. In a value it would have to be guessed.
    let unknown = |line: &str| line.split('#').next().is_some_and(|data| data.contains('\u{fffd}'));
    match text.lines().position(unknown) {
        Some(index) => {
            Err(FormatError::on_line(path, index + 1, "this is not UTF-8; save the file as UTF-8"))
        }
        None => Ok(text),
    }
}

/// Streams the lines of a file that hold data.
pub(super) struct TextReader {
    path: PathBuf,
    bytes: Box<dyn BufRead + Send>,
    /// Shares its position with the one that `bytes` come from.
    file: File,
    text: String,
    /// The first few, with their lines.
    comments: Vec<(usize, String)>,
    number: usize,
    after_return: bool,
    cut_short: bool,
}

impl TextReader {
    pub fn open(path: &Path) -> Result<Self, FormatError> {
        let file = File::open(path).in_file(path)?;
        Ok(Self {
            path: path.to_owned(),
            bytes: file.try_clone().and_then(decoded).in_file(path)?,
            file,
            text: String::new(),
            comments: Vec::new(),
            number: 0,
            after_return: false,
            cut_short: false,
        })
    }

    /// All that follows the latest line, for files that go on in binary.
    pub fn into_bytes(mut self) -> Result<Vec<u8>, FormatError> {
        if self.after_return && self.bytes.fill_buf().in_file(&self.path)?.starts_with(b"\n") {
            self.bytes.consume(1);
        }
        let mut rest = Vec::new();
        self.bytes.read_to_end(&mut rest).in_file(&self.path)?;
        Ok(rest)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The share of the file that has been read. `None` for a pipe.
    pub fn progress(&self) -> Option<f64> {
        let (read, size) = ((&self.file).stream_position().ok()?, self.file.metadata().ok()?.len());
        (size > 0).then(|| (read as f64 / size as f64).min(1.0))
    }

    /// The comments above a line, the nearest first. Some files name their columns there.
    pub fn comments_above(&self, line: usize) -> impl Iterator<Item = &str> {
        self.comments.iter().rev().filter(move |comment| comment.0 < line).map(|comment| comment.1.as_str())
    }

    /// Fails if the file was packed and ended before its packing did.
    pub fn expect_whole(&self) -> Result<(), FormatError> {
        if self.cut_short { Err(FormatError::new(&self.path, "the packed file is cut off")) } else { Ok(()) }
    }

    /// The next line that is neither blank nor a comment (`#`, `%` or `//`).
    pub fn next_line(&mut self) -> Result<Option<Line<'_>>, FormatError> {
        while let Some(ended) = self.pass_comments()? {
            if let Some(cell) = line::failed_cell(&self.text) {
                return Err(self.error(format_args!("a cell holds {cell}")));
            }
            if !line::is_plain(&self.text) {
                let empty = || self.error("a field between two numbers is empty");
                self.text = line::normalise(&self.text).ok_or_else(empty)?;
            }
            if !self.text.trim_ascii_start().is_empty() {
                let (path, text) = (self.path.as_path(), self.text.as_str());
                return Ok(Some(Line { path, text, number: self.number, unterminated: !ended }));
            }
        }
        Ok(None)
    }

    /// The number and the [`cells`] of the next such line. Unlike its fields, they may be empty.
    pub fn next_cells(&mut self) -> Result<Option<(usize, Vec<String>)>, FormatError> {
        while self.pass_comments()?.is_some() {
            let cells = cells(&self.text);
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some((self.number, cells)));
            }
        }
        Ok(None)
    }

    fn error(&self, cause: impl std::fmt::Display) -> FormatError {
        FormatError::on_line(&self.path, self.number, cause)
    }

    /// Reads on to a line that is no comment, and says whether a line ending closed it.
    fn pass_comments(&mut self) -> Result<Option<bool>, FormatError> {
        loop {
            self.number += 1;
            let ended = self.fill().map_err(|cause| self.error(cause))?;
            if !ended && self.text.is_empty() {
                return Ok(None);
            }
            let start = self.text.trim_start_matches([' ', '\t', '"']);
            let comment = ["#", "%", "//"].iter().find_map(|mark| start.strip_prefix(mark));
            let Some(comment) = comment.filter(|_| line::failed_cell(start).is_none()) else {
                return Ok(Some(ended));
            };
            if self.comments.len() < MOST_COMMENTS {
                self.comments.push((self.number, comment.to_owned()));
            }
        }
    }

    /// Reads one line into `text`, and says whether a line ending closed it.
    fn fill(&mut self) -> io::Result<bool> {
        let mut line = std::mem::take(&mut self.text).into_bytes();
        line.clear();
        let mut ended = false;
        while !ended && !self.cut_short {
            let buffer = match self.bytes.fill_buf() {
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    self.cut_short = true;
                    break;
                }
                Err(error) => return Err(error),
            };
            let start = usize::from(self.after_return && buffer[0] == b'\n');
            let end = memchr::memchr2(b'\n', b'\r', &buffer[start..]).map(|length| start + length);
            line.extend_from_slice(&buffer[start..end.unwrap_or(buffer.len())]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            ended = end.is_some();
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.bytes.consume(used);
            if line.len() > LONGEST_LINE {
                return Err(io::Error::other("this is not text"));
            }
        }
        self.text =
            String::from_utf8(line).unwrap_or_else(|raw| String::from_utf8_lossy(raw.as_bytes()).into());
        Ok(ended)
    }
}
