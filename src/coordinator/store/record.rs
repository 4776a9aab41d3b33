//! The kinds of record in the store, and how each is read.

use prost::Message;

use super::entry::Entry;
use crate::files::checksum;
use crate::submap::{RunId, Submap, SubmapId};
use crate::wire::{self, Guess, Invalid, Upload, pb};

/// The first two hold the bytes that travelled, the third an [`Entry`] as JSON, and the fourth what [`remains_of`] leaves
/// of a deleted submap.
pub const SUBMAP: u8 = 1;
pub const CANDIDATE: u8 = 2;
pub const DECISION: u8 = 3;
pub const DELETED: u8 = 4;

/// One input, as it is stored.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub kind: u8,
    /// A robot or an operator.
    pub author: &'a str,
    pub bytes: &'a [u8],
}

/// A deleted submap's run, sequence number and checksum. So it is still known if an agent sends it again, and a checkpoint
/// still knows its store.
pub fn remains_of(id: SubmapId, bytes: &[u8]) -> Vec<u8> {
    [id.run.0, id.sequence.into(), checksum(bytes)].map(u64::to_le_bytes).concat()
}

/// A record that has been read and found sound in itself.
pub struct Parsed<'a> {
    pub(super) record: Record<'a>,
    pub(super) content: Content,
    pub(super) checksum: u64,
}

#[allow(clippy::large_enum_variant, reason = "nearly all are submaps, and none is kept")]
pub enum Content {
    Submap(Upload),
    Candidate(Guess),
    Decision(Entry),
    Deleted(SubmapId),
}

impl<'a> Parsed<'a> {
    pub fn of(record @ Record { kind, author, bytes }: Record<'a>) -> Result<Self, Invalid> {
        let unreadable = |error: &dyn std::error::Error| Invalid(error.to_string());
        let content = match kind {
            SUBMAP => Content::Submap(wire::decode(bytes, author)?),
            CANDIDATE => {
                let candidate = pb::LoopCandidate::decode(bytes).map_err(|error| unreadable(&error))?;
                Content::Candidate(Guess::read(&candidate, author)?)
            }
            DECISION => Content::Decision(serde_json::from_slice(bytes).map_err(|error| unreadable(&error))?),
            DELETED if let ([run, sequence, sum], []) = bytes.as_chunks() => {
                let [run, sequence, checksum] = [run, sequence, sum].map(|bytes| u64::from_le_bytes(*bytes));
                let content = Content::Deleted(SubmapId { run: RunId(run), sequence: sequence as u32 });
                return Ok(Self { record, content, checksum });
            }
            _ => return Err(Invalid(format!("kind {kind} is unknown"))),
        };
        Ok(Self { record, content, checksum: checksum(bytes) })
    }

    pub fn submap(&self) -> Option<&Submap> {
        if let Content::Submap(upload) = &self.content { Some(&upload.submap) } else { None }
    }
}
