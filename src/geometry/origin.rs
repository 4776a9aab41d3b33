//! Single precision for frames of any size.

use super::Vector;

/// Metres from a frame's origin up to which single precision holds a millimetre.
pub const SINGLE_PRECISION_REACH: f64 = 10_000.0;

/// Where to measure points near `middle` from: the frame's own origin, or the nearest whole kilometre if that is far off.
pub fn origin_near(middle: &Vector<3>) -> Vector<3> {
    if middle.amax() > SINGLE_PRECISION_REACH {
        middle.map(|metres| (metres / 1000.0).round() * 1000.0)
    } else {
        Vector::zeros()
    }
}
