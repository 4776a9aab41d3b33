//! Every setting, gathered from the sections that live beside the code that reads them.

mod schema;

pub use schema::Setting;
pub(crate) use schema::section;

section! {
    /// All settings. The defaults serve every recording.
    pub struct Settings {
        /// How recordings are read.
        input: crate::formats::InputSettings = Default::default(),
        /// Scan matching, keyframes and submaps on the robot.
        mapping: crate::submap::MappingSettings = Default::default(),
        /// Joint optimisation of poses and a grid.
        refine: crate::refine::RefineSettings = Default::default(),
        /// Finding and verifying loops.
        loops: crate::loops::LoopSettings = Default::default(),
        /// The stages of the engine.
        merge: crate::merge::MergeSettings = Default::default(),
        /// The maps that are served and written.
        products: crate::products::ProductSettings = Default::default(),
        /// The agent's spool, uplink and local service.
        agent: crate::agent::AgentSettings = Default::default(),
        /// The live ROS 2 link.
        ros2: crate::ros2::Ros2Settings = Default::default(),
        /// The coordinator's store and services.
        coordinator: crate::coordinator::CoordinatorSettings = Default::default(),
    }
}
