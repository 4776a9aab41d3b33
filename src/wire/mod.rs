//! What agents, the coordinator and clients share: generated types, the codec, limits and access control.

pub mod access;
pub mod client;
pub mod connections;
mod convert;
mod counts;
pub mod limits;
pub mod listen;
mod locating;
mod packing;
mod scan;
pub mod secrets;
pub mod streams;
mod submap;
mod tiles;
pub mod token;

pub use convert::{End, Guess, Invalid, check_name, dimension, fix, is_planar, points, pose, required};
pub use locating::{
    covariance_message, decode_query, encode_keyframes, estimate, pose_message, prior, site_frame, state_of,
};
pub use scan::read_scan;
pub use submap::{Upload, decode, encode};
pub use tiles::{
    Slice, changes_message, cloud_message, levels_message, mesh_parts, occupancy_message, read_changes,
    read_cloud, read_levels, read_mesh, read_occupancy, tsdf_message,
};

/// What a coordinator says in `SiteStatus.protocol`, and the least that a client needs.
pub const PROTOCOL: u32 = 1;

/// The generated types of `fleetmap.v1`.
#[allow(missing_docs, clippy::all)]
pub mod pb {
    tonic::include_proto!("fleetmap.v1");

    /// For reflection.
    pub const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
}

/// Locks a mutex whose data stays sound if a holder panics.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Runs work that blocks, off the threads that serve connections.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, tonic::Status> + Send + 'static,
) -> Result<T, tonic::Status> {
    tokio::task::spawn_blocking(work).await.map_err(|error| tonic::Status::internal(error.to_string()))?
}

/// The same, once one of `places` is free. It stays taken until the work ends, even if the caller leaves.
pub(crate) async fn blocking_within<T: Send + 'static>(
    places: &std::sync::Arc<tokio::sync::Semaphore>,
    work: impl FnOnce() -> Result<T, tonic::Status> + Send + 'static,
) -> Result<T, tonic::Status> {
    let place = places.clone().acquire_owned().await;
    blocking(move || {
        let _place = place;
        work()
    })
    .await
}
