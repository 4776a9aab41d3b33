//! Who may do what.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tonic::Status;

use super::secrets::{self, Grant};
use super::token::{Role, Token};

/// How long a revoked token may still work.
const REREAD_AFTER: Duration = Duration::from_millis(500);

/// What a call wants to do.
#[derive(Clone, Copy, Debug)]
pub enum Action<'a> {
    Read,
    WriteAs(&'a str),
    Operate,
}

/// Why a call is turned away.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Denied {
    #[error("a token is needed; give --credentials, or the header `authorization: Bearer TOKEN`")]
    NoToken,
    #[error("the token is unknown or has been revoked")]
    UnknownToken,
    #[error("the token of {role} {name} may not {action}")]
    NotAllowed { name: String, role: Role, action: String },
    #[error("the server cannot read its list of tokens")]
    NoList,
}

impl From<Denied> for Status {
    fn from(denied: Denied) -> Self {
        match denied {
            Denied::NoToken | Denied::UnknownToken => Self::unauthenticated(denied.to_string()),
            Denied::NotAllowed { .. } => Self::permission_denied(denied.to_string()),
            Denied::NoList => Self::unavailable(denied.to_string()),
        }
    }
}

/// The holder of a token.
#[derive(Clone, Debug, PartialEq)]
pub struct Caller {
    /// Empty at an open gate.
    pub name: String,
    pub role: Role,
}

/// Checks tokens against a folder of secrets, following its changes. The default gate lets everyone in.
#[derive(Clone, Default)]
pub struct Gate(Option<Arc<Mutex<List>>>);

struct List {
    folder: PathBuf,
    read_at: Instant,
    /// `None` while the file is unreadable: nobody gets in then.
    grants: Option<Vec<Grant>>,
}

impl Gate {
    pub(super) fn of_folder(folder: PathBuf, grants: Vec<Grant>) -> Self {
        Self(Some(Arc::new(Mutex::new(List { folder, read_at: Instant::now(), grants: Some(grants) }))))
    }

    /// Whether no token is asked for.
    pub fn is_open(&self) -> bool {
        self.0.is_none()
    }

    /// Says who holds the token, if they may do this. Streams ask again each second, to notice revocation.
    pub fn admit(&self, token: Option<&Token>, action: Action<'_>) -> Result<Caller, Denied> {
        let Some(list) = &self.0 else { return Ok(Caller { name: String::new(), role: Role::Operator }) };
        // Only digests are compared, so the time that a comparison takes tells nothing of a token.
        let digest = secrets::digest(token.ok_or(Denied::NoToken)?);
        let mut list = super::lock(list);
        if list.read_at.elapsed() > REREAD_AFTER {
            let grants = secrets::grants(&list.folder);
            if let (Err(error), Some(_)) = (&grants, &list.grants) {
                tracing::error!("refusing all tokens: {error}");
            }
            (list.grants, list.read_at) = (grants.ok(), Instant::now());
        }
        let grants = list.grants.as_ref().ok_or(Denied::NoList)?;
        let Grant { name, role, .. } =
            grants.iter().find(|grant| grant.sha256 == digest).ok_or(Denied::UnknownToken)?.clone();
        let action = match action {
            Action::WriteAs(robot) if role != Role::Robot || name != robot => format!("write as {robot}"),
            Action::Operate if role != Role::Operator => "overrule the merge".to_owned(),
            _ => return Ok(Caller { name, role }),
        };
        Err(Denied::NotAllowed { name, role, action })
    }

    /// [`Self::admit`] for a gRPC call.
    pub fn check<T>(&self, request: &tonic::Request<T>, action: Action<'_>) -> Result<Caller, Status> {
        Ok(self.admit(Token::of_request(request).as_ref(), action)?)
    }
}
