//! How an agent can fail.

use tonic::Status;

use super::receipt::Missing;
use crate::files::FileError;
use crate::formats::FormatError;
use crate::submap::SubmapId;
use crate::wire::Invalid;

/// Why an agent did not deliver all of its input.
#[derive(Debug, thiserror::Error)]
pub enum AgentError {
    #[error(transparent)]
    Name(#[from] Invalid),
    #[error(transparent)]
    Spool(#[from] FileError),
    #[error(transparent)]
    Input(#[from] FormatError),
    #[error("refused by {0}")]
    Refused(String),
    #[error("submap {id} cannot be sent: {fault}")]
    Unsound { id: SubmapId, fault: Invalid },
    #[error("submap {id} and the scans after it were never spooled: {cause}")]
    NotSpooled { id: SubmapId, cause: String },
    #[error("stopped before the whole recording was acknowledged; the same command continues it")]
    Interrupted,
    #[error(
        "the coordinator lacks {0}, and the spool has no sound copy; the same command makes them anew and sends them"
    )]
    Broken(Missing),
    #[error(
        "the coordinator lacks {0}, and the spool cannot supply them. All else is acknowledged or spooled. Restore a backup, or replay a recording of them with a new --spool"
    )]
    Lost(Missing),
    #[error("mapping crashed; what was spooled is kept")]
    Crashed,
}

/// A refusal, so a live agent maps on into its spool.
pub(super) fn older_coordinator() -> Status {
    Status::failed_precondition("the coordinator is older than this agent, and must be upgraded")
}
