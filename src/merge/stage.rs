//! The names of the engine's stages, and how far the heavy ones reach.

/// A part of the engine's work. Callers that want times or progress get each as it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// Normals, free space and descriptors of new submaps.
    Prepare,
    /// Proposing and verifying loops.
    Loops,
    /// The pose graph of submaps.
    FirstGraph,
    /// Verifying rejected loops again.
    Recall,
    /// Bundle adjustment in windows around loops.
    BundleAdjustment,
    /// The pose graph of keyframes.
    LastGraph,
    /// Submap joining.
    Joining,
    /// The call is over.
    Idle,
    /// Joint refinement of all robots' keyframes. It comes before joining.
    Refinement,
}

impl Stage {
    /// As reports and metrics spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Prepare => "prepare",
            Self::Loops => "loops",
            Self::FirstGraph => "first_graph",
            Self::Recall => "recall",
            Self::BundleAdjustment => "bundle_adjustment",
            Self::LastGraph => "last_graph",
            Self::Refinement => "refinement",
            Self::Joining => "joining",
            Self::Idle => "idle",
        }
    }
}

/// What a pass of the heavy stages may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// The submaps in windows that have changed. The cost follows their number, not the size of the site.
    Changes,
    Site,
}
