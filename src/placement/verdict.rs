//! Sets a placement against its rivals and against "somewhere not yet mapped".

use super::model::either;
use super::{Counts, Evidence, Model};

/// The identity from which contents speak for a place, however many of them have changed.
const TELLING: f64 = 3.0;

/// What is known besides the walls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grounds {
    /// Nothing, so any mapped place may have an unmapped twin.
    Walls,
    /// A driven path has left only the places nearby.
    Path,
    /// The true place is among those that are weighed: the site is completely mapped, or a prior says where to look.
    Mapped,
}

impl Evidence {
    pub fn of(counts: &Counts) -> Self {
        let evidence = Model::FITTED.weigh(counts);
        tracing::trace!(?evidence, ?counts, "weighed");
        evidence
    }

    /// What ranks it among its rivals.
    pub fn nats(&self, grounds: Grounds) -> f64 {
        let on_a_path = match self.identity {
            TELLING.. => self.identity.max(self.unchanged),
            _ => self.unchanged,
        };
        self.fit.min(0.0) + if grounds == Grounds::Path { on_a_path + self.unique } else { self.identity }
    }

    /// Whether its structure agrees nearly as well as the other's, or better.
    pub fn fits_like(&self, other: &Self) -> bool {
        self.fit > other.fit / 2.0
    }

    /// Whether the structure disagrees, by the nats that a verdict needs.
    pub fn is_refuted(&self, wanted: f64) -> bool {
        self.fit < -wanted
    }
}

impl Model {
    /// As [`margin`].
    pub fn margin(&self, own: &Evidence, rivals: &[Evidence], grounds: Grounds) -> f64 {
        // Where the true place is mapped, the walls fit it about as well as they fit anywhere.
        let counts = |rival: &&Evidence| grounds != Grounds::Mapped || rival.fits_like(own);
        let (alike, glancing): (Vec<&Evidence>, Vec<_>) = rivals
            .iter()
            .filter(counts)
            .partition(|rival| rival.fits_like(own) || rival.nats(grounds) > self.glancing);
        let (unmapped, luck) = match grounds {
            // Each place that fits may have a twin.
            Grounds::Walls => (own.unmapped + (alike.len() as f64).ln_1p(), own.searched),
            Grounds::Path => (0.0, 0.0),
            Grounds::Mapped => (f64::MIN, 0.0),
        };
        // One that only glances, and has little to show, leaves most of it on unmapped ground. So it is a case of that.
        let unmapped =
            glancing.iter().map(|rival| rival.nats(grounds) - self.glancing).fold(unmapped, f64::max);
        let others = either(alike.iter().map(|rival| rival.nats(grounds)).chain([unmapped]));
        (own.nats(grounds) - others).min(own.fit - luck)
    }
}

/// The nats by which a placement beats all its rivals together, and "somewhere not yet mapped".
pub fn margin(own: &Evidence, rivals: &[Evidence], grounds: Grounds) -> f64 {
    Model::FITTED.margin(own, rivals, grounds)
}

/// Of some placements, the index and the margin of the one that has the most.
pub fn best_of(all: &[Evidence], grounds: Grounds) -> Option<(usize, f64)> {
    let of = |own: usize| margin(&all[own], &[&all[..own], &all[own + 1..]].concat(), grounds);
    (0..all.len()).map(|own| (own, of(own))).rev().max_by(|a, b| a.1.total_cmp(&b.1))
}
