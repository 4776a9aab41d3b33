//! How the small types of geometry go into the cache's file.

use super::{Dimension, Fix, Geodetic, Pose, Scale, Stamp};
use crate::cache::{Stow, stow_fields};

stow_fields!([const D: usize] Pose<D> { rotation, translation });
stow_fields!([] Scale { reach, voxel, noise, stride });
stow_fields!([] Geodetic { latitude, longitude, altitude });
stow_fields!([] Fix { stamp, position, sigma, antenna });

impl Stow for Stamp {
    fn stow(&self, out: &mut Vec<u8>) {
        self.0.stow(out);
    }

    fn unstow(input: &mut &[u8]) -> Self {
        Self(i64::unstow(input))
    }
}

impl Stow for Dimension {
    fn stow(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self == Self::Three));
    }

    fn unstow(input: &mut &[u8]) -> Self {
        if u8::unstow(input) == 1 { Self::Three } else { Self::Two }
    }
}
