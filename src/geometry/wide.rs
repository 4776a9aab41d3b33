//! Picks vector instructions at run time, so that one binary runs on any processor.

use pulp::{Arch, Simd, WithSimd};

/// Runs `work` as compiled for the widest vectors that this processor has. That reaches only the code which is
/// inlined into it, so the closure and its hot callees need `#[inline(always)]`. Rust neither fuses nor reorders
/// floating-point operations, so the result is the same on every processor.
#[inline]
pub fn widest<T>(work: impl FnMut() -> T) -> T {
    struct Work<F>(F);

    impl<T, F: FnMut() -> T> WithSimd for Work<F> {
        type Output = T;

        #[inline(always)]
        fn with_simd<S: Simd>(mut self, _: S) -> T {
            (self.0)()
        }
    }

    Arch::new().dispatch(Work(work))
}
