//! Every setting, one file for each section. They depend on no code that reads them.

mod agent;
mod coordinator;
mod input;
mod loops;
mod mapping;
mod merge;
mod numbers;
mod products;
mod refine;
mod ros2;
mod schema;
mod storage;

pub use agent::AgentSettings;
pub use coordinator::CoordinatorSettings;
pub use input::{CloudFrame, InputSettings};
pub use loops::LoopSettings;
pub use mapping::MappingSettings;
pub use merge::{JoiningField, MergeSettings};
pub use numbers::Numbers;
pub use products::ProductSettings;
pub use refine::{Method, OccupancySettings, RefineSettings, SdfBaSettings, SdfSlamSettings};
pub use ros2::Ros2Settings;
pub use schema::Setting;
use schema::section;
pub use storage::StorageSettings;

section! {
    /// All settings. The defaults serve every recording.
    pub struct Settings {
        /// How recordings are read.
        input: InputSettings = Default::default(),
        /// Scan matching, keyframes and submaps on the robot.
        mapping: MappingSettings = Default::default(),
        /// Joint optimisation of poses and a grid.
        refine: RefineSettings = Default::default(),
        /// Finding and verifying loops.
        loops: LoopSettings = Default::default(),
        /// The stages of the engine.
        merge: MergeSettings = Default::default(),
        /// The maps that are served and written.
        products: ProductSettings = Default::default(),
        /// The agent's spool, uplink and local service.
        agent: AgentSettings = Default::default(),
        /// The live ROS 2 link.
        ros2: Ros2Settings = Default::default(),
        /// The coordinator's store and services.
        coordinator: CoordinatorSettings = Default::default(),
        /// What is kept in memory, and what on disk.
        storage: StorageSettings = Default::default(),
    }
}
