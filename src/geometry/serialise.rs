//! How the small types of geometry go into the cache's file.

use super::{Dimension, Fix, Geodetic, Pose, Scale, Stamp};
use crate::cache::{Serialise, serialise_fields};

serialise_fields!([const D: usize] Pose<D> { rotation, translation });
serialise_fields!([] Scale { reach, voxel, noise, stride });
serialise_fields!([] Geodetic { latitude, longitude, altitude });
serialise_fields!([] Fix { stamp, position, sigma, antenna });
serialise_fields!([] Stamp { 0 });

impl Serialise for Dimension {
    fn serialise(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self == Self::Three));
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        if u8::deserialise(input) == 1 { Self::Three } else { Self::Two }
    }
}
