//! Words for messages.

use std::fmt::Display;

/// "1 submap", "2 submaps".
pub fn counted(count: impl Display, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
