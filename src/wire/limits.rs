//! Limits on what comes in. They lie well above real use, and agents check them before they spool.

use std::time::Duration;

const MIB: usize = 1 << 20;

/// Bytes in one request to the coordinator: a chunk of 1 MiB and its header.
pub const MESSAGE_BYTES: usize = MIB + 1024;
/// Bytes in one scan pushed to an agent.
pub const SCAN_BYTES: usize = 32 * MIB;
/// IMU samples that come with it, and metres between two sensors of one robot.
pub const IMU_SAMPLES: usize = 4096;
pub const RIG: f64 = 100.0;
/// Bytes in a serialised submap.
pub const SUBMAP_BYTES: usize = 64 * MIB;
/// Bytes that a packed submap or grid may unpack to.
pub const UNPACKED_BYTES: usize = 128 * MIB;
/// Bytes of unfinished uploads, over all robots.
pub const PARTIAL_BYTES: usize = 512 * MIB;
/// Points in a submap.
pub const POINTS: usize = 8_000_000;
/// Keyframes in a submap.
pub const KEYFRAMES: usize = 10_000;
/// Scan rows in a submap.
pub const SCANS: usize = 200_000;
/// Loop candidates that come with one submap.
pub const CANDIDATES: usize = 1000;
/// Openings in a submap, and their range in metres.
pub const OPENINGS: usize = 10_000;
pub const OPENING_RANGE: f32 = 100.0;
/// Metres of arc at their far ends, all together: a hundred keyframes that are open all round at that range.
pub const OPENING_ARCS: f32 = 63_000.0;
/// Satellite fixes in a submap.
pub const FIXES: usize = 1000;
/// Runs in a hello.
pub const RUNS: usize = 10_000;
/// Metres from a sensor to its points, along each axis.
pub const RANGE: f64 = 2000.0;
/// Metres from a submap's origin to its poses, and along a saved grid's side.
pub const EXTENT: f64 = 10_000.0;
/// Metres from a frame's origin to a submap. Earth-fixed coordinates fit.
pub const POSITION: f64 = 1e8;
/// Bytes in a name.
pub const NAME_BYTES: usize = 64;
/// Connections to one process, beyond which idle ones are closed however many files it may open.
pub const CONNECTIONS: usize = 10_000;
/// Calls under way on one connection.
pub const STREAMS_PER_CONNECTION: u32 = 64;
/// How often each end of a link says that it is alive.
pub const HEARTBEAT: Duration = Duration::from_secs(1);
/// Candidates that wait: in a spool for the link, and on the coordinator for their scans.
pub const WAITING_CANDIDATES: usize = 10_000;
/// Streams that an agent's local service holds open.
pub const ROBOT_STREAMS: usize = 32;
/// How long a stream waits for a client that does not read.
pub const UNREAD: Duration = Duration::from_secs(60);
/// Points in one query for values.
pub const QUERY_POINTS: usize = 10_000;
/// Keyframes and points in a query.
pub const QUERY: (usize, usize) = (64, 100_000);
/// Priors, and rivals, that come with it.
pub const LEADS: usize = 16;
/// Places in a robot's surroundings.
pub const SURROUNDINGS: usize = 256;
/// Bytes in the reason that comes with a robot's pose.
pub const REASON_BYTES: usize = 1024;
