//! Agents, the coordinator and their commands, over real connections on loopback.

mod admin;
#[cfg(target_os = "linux")]
mod connections;
#[cfg(target_os = "linux")]
mod deploy;
#[cfg(target_os = "linux")]
mod disks;
mod fixtures;
mod identity;
mod ingest;
#[cfg(target_os = "linux")]
mod limits;
mod links;
mod locating;
#[cfg(target_os = "linux")]
mod losses;
mod maps;
mod pinning;
mod poses;
#[cfg(target_os = "linux")]
mod processes;
mod repeats;
mod retention;
mod rigs;
mod robots;
#[cfg(unix)]
mod security;
mod soak;
#[cfg(target_os = "linux")]
mod strays;
mod support;
mod undoing;
