//! What the program, the tests and the benchmarks use of the private modules. It may change in any release.
//!
//! Items are listed one by one, so that the dead-code lint sees all others.

pub mod agent {
    pub use crate::agent::{Agent, AgentError, Robot, Source, Summary, bridge_ros2, serve};
    pub mod mapping {
        pub use crate::agent::mapping::{Finished, Finisher, Tracker};
    }
}
pub mod cache {
    pub use crate::cache::{Cache, Pile};
}
pub mod coordinator {
    pub use crate::coordinator::{Admin, Listeners, Order, Site, View, scrape, serve};
}
pub mod files {
    pub use crate::files::checksum;
}
pub mod formats {
    pub use crate::formats::{Content, FormatError, Recording, ScanStream, open, open_all};
    pub mod cloud {
        pub use crate::formats::cloud::read;
    }
    pub mod g2o {
        pub use crate::formats::g2o::{G2oEdge, G2oGraph, read, write};
    }
    pub mod nav2 {
        pub use crate::formats::nav2::{read, write};
    }
    pub mod ply {
        pub use crate::formats::ply::{write_cloud, write_mesh};
    }
    pub mod poses {
        pub use crate::formats::poses::{read_times, read_tum, write_tum};
    }
    pub mod text {
        pub use crate::formats::text::read_to_string;
    }
}
pub mod geometry {
    pub use crate::geometry::{
        Dimension, Fix, Geodetic, KdTree, Matrix, Point, Pose, Scan, Stamp, Vector, point_of,
        project_information, vector_of, voxel_centroids,
    };
}
pub mod graph {
    pub use crate::graph::{Estimate, KeyedGraph};
}
pub mod grid_map {
    pub use crate::grid_map::{GridMap, placements};
}
pub mod locate {
    pub use crate::locate::{
        AnyLocalisationMap, Check, Doubt, Entry, Finding, Leads, PoseStatus, Prior, State, WallIndex,
    };
}
pub mod loops {
    pub use crate::loops::{AnyPlace, LoopId, LoopOrigin, Outcome, Rejection};
}
pub mod merge {
    pub use crate::merge::{
        Archive, Decision, Engine, EngineError, GivenPoint, LoopReport, Map, Pin, PinError, PlacedRun,
        PlacedSubmap, Scope, SiteLocalisationMap, Snapshot, Stage,
    };
}
pub mod output {
    pub use crate::output::{
        MapFiles, Report, StageTimes, Surfaces, Trajectory, harmless, join_line, prepare_folder,
        snapshot_of_run, summary, tracking_notes, write, write_snapshot,
    };
}
pub mod placement {
    pub use crate::placement::{Counts, Evidence, Grounds, Model};
}
pub mod products {
    pub use crate::products::{
        Atlas, Change, Drawn, GridTile, Mesh, Region, Seams, Sharpness, cloud, draw_all, draw_slices,
        occupancy, optimised_field, repainted, slice, stitch, tsdf, values_at,
    };
}
pub mod refine {
    pub use crate::refine::{Unrefined, refine_recording, refine_submap};
}
pub mod registration {
    pub use crate::registration::{Gicp, Surface};
}
pub mod settings {
    pub use crate::settings::{
        InputSettings, Method, ProductSettings, RefineSettings, Setting, Settings, StorageSettings,
    };
}
pub mod sim {
    pub use crate::sim::{
        Depot, Fleet, FleetBuilder, Floor, Furnished, Place, Repeating, Sensor, World, arc, offices,
    };
}
pub mod solver {
    pub use crate::solver::Edge;
}
pub mod submap {
    pub use crate::submap::{
        Candidate, Draft, FinishedGrid, Keyframe, RunId, Stored, Submap, SubmapId, TrackingCounts, WholeCloud,
    };
}
pub mod wire {
    pub use crate::wire::{
        End, Invalid, PROTOCOL, Slice, decode, dimension, encode, encode_keyframes, estimate, pb, pose,
        read_changes, read_cloud, read_levels, read_mesh, read_occupancy, required, state_of,
    };
    pub mod client {
        pub use crate::wire::client::{Connection, Remote, is_refusal};
    }
    pub mod limits {
        pub use crate::wire::limits::{HEARTBEAT, MESSAGE_BYTES, QUERY_POINTS};
    }
    pub mod listen {
        pub use crate::wire::listen::{ListenError, Protection, Stop, cryptography};
    }
    pub mod secrets {
        pub use crate::wire::secrets::{Credentials, grants, issue, revoke};
    }
    pub mod streams {
        pub use crate::wire::streams::Outlet;
    }
    pub mod token {
        pub use crate::wire::token::{Role, Token};
    }
}
pub mod words {
    pub use crate::words::counted;
}
