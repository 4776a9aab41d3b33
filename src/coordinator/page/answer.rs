//! The forms that answers and failures take.

use std::io::{self, Write};

use axum::body::Bytes;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use tonic::{Code, Status};

use crate::formats::FormatError;
use crate::geometry::{Pose, Vector};

/// A failure, with a sentence that the page shows.
#[derive(Clone, Debug)]
pub struct Fault(pub StatusCode, pub String);

pub type Answer<T> = Result<T, Fault>;

impl Fault {
    pub fn not_found(what: impl std::fmt::Display) -> Self {
        Self(StatusCode::NOT_FOUND, format!("there is no {what}"))
    }
}

impl From<Status> for Fault {
    fn from(status: Status) -> Self {
        let code = match status.code() {
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::InvalidArgument => StatusCode::BAD_REQUEST,
            Code::FailedPrecondition | Code::OutOfRange => StatusCode::CONFLICT,
            Code::ResourceExhausted => StatusCode::INSUFFICIENT_STORAGE,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self(code, status.message().to_owned())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl From<FormatError> for Fault {
    fn from(error: FormatError) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
    }
}

impl IntoResponse for Fault {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}

/// Gzipped JSON, which every browser takes. Clones share the bytes.
#[derive(Clone, Debug)]
pub struct Packed(pub Bytes);

impl Packed {
    pub fn of(value: &impl serde::Serialize) -> Answer<Self> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(2));
        encoder.write_all(&serde_json::to_vec(value).map_err(io::Error::from)?)?;
        Ok(Self(encoder.finish()?.into()))
    }
}

impl IntoResponse for Packed {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/json"), (header::CONTENT_ENCODING, "gzip")], self.0)
            .into_response()
    }
}

/// Ids travel as hexadecimal text, since JavaScript's numbers have only 53 bits.
pub fn id_of(text: &str) -> Answer<u64> {
    u64::from_str_radix(text, 16)
        .map_err(|_| Fault(StatusCode::BAD_REQUEST, format!("{text:?} is not an id")))
}

/// To the centimetre, which keeps the JSON short.
pub fn place_of(point: &Vector<3>) -> [f64; 3] {
    point.map(|metres| (metres * 100.0).round() / 100.0).into()
}

/// x, y, z and a quaternion's x, y, z, w.
pub fn numbers_of(pose: &Pose<3>) -> [f64; 7] {
    let ([x, y, z], [qx, qy, qz, qw]): ([f64; 3], _) = (pose.translation.into(), pose.quaternion());
    [x, y, z, qx, qy, qz, qw].map(|number| (number * 1e5).round() / 1e5)
}
