//! Tokens and their roles.

use std::fmt;

use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};

/// A secret, which no formatting shows.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Token(String);

impl Token {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// From the `authorization` header.
    pub fn of_headers(headers: &HeaderMap) -> Option<Self> {
        let (scheme, token) = headers.get("authorization")?.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| Self::new(token.trim()))
    }

    pub fn of_request<T>(request: &tonic::Request<T>) -> Option<Self> {
        Self::of_headers(request.metadata().as_ref())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// What a token is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Reads, and writes as the robot that the token is named after.
    Robot,
    /// Only reads.
    Reader,
    /// Reads, and overrules the merge.
    Operator,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
