//! Values to bytes and back, exactly. Only the process that wrote the bytes reads them, so they have no version.
//!
//! It is not serde because values are read back often. Surfels and k-d leaves take postcard four times as long to read,
//! and the length of its output is no measure of `heap`.

use std::sync::Arc;

use nalgebra::{SMatrix, Scalar};

pub trait Serialise: Sized {
    fn serialise(&self, out: &mut Vec<u8>);

    /// Takes what [`Self::serialise`] wrote off the front of `input`.
    fn deserialise(input: &mut &[u8]) -> Self;

    /// The bytes that it owns outside itself.
    fn heap(&self) -> usize {
        0
    }
}

/// Implements [`Serialise`] for a struct, given its generic parameters and all of its fields.
macro_rules! serialise_fields {
    ([$($generics:tt)*] $kind:ty { $($field:tt),* }) => {
        impl<$($generics)*> $crate::cache::Serialise for $kind {
            #[inline]
            fn serialise(&self, out: &mut Vec<u8>) {
                $($crate::cache::Serialise::serialise(&self.$field, out);)*
            }

            #[inline]
            fn deserialise(input: &mut &[u8]) -> Self {
                Self { $($field: $crate::cache::Serialise::deserialise(input),)* }
            }

            #[inline]
            fn heap(&self) -> usize {
                0 $(+ $crate::cache::Serialise::heap(&self.$field))*
            }
        }
    };
}
pub(crate) use serialise_fields;

macro_rules! numbers {
    ($($kind:ty),*) => {$(
        impl Serialise for $kind {
            #[inline]
            fn serialise(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_ne_bytes());
            }

            #[inline]
            fn deserialise(input: &mut &[u8]) -> Self {
                let (bytes, rest) = input.split_first_chunk().expect("this process serialised it");
                *input = rest;
                Self::from_ne_bytes(*bytes)
            }
        }
    )*};
}
numbers!(u8, i8, u16, u32, i32, u64, i64, usize, f32, f64);

impl<T: Serialise, const N: usize> Serialise for [T; N] {
    #[inline]
    fn serialise(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.serialise(out));
    }

    #[inline]
    fn deserialise(input: &mut &[u8]) -> Self {
        std::array::from_fn(|_| T::deserialise(input))
    }
}

impl<T: Serialise + Scalar, const R: usize, const C: usize> Serialise for SMatrix<T, R, C> {
    fn serialise(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.serialise(out));
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        Self::from_iterator(std::iter::repeat_with(|| T::deserialise(input)).take(R * C))
    }
}

impl<A: Serialise, B: Serialise> Serialise for (A, B) {
    #[inline]
    fn serialise(&self, out: &mut Vec<u8>) {
        self.0.serialise(out);
        self.1.serialise(out);
    }

    #[inline]
    fn deserialise(input: &mut &[u8]) -> Self {
        (A::deserialise(input), B::deserialise(input))
    }

    fn heap(&self) -> usize {
        self.0.heap() + self.1.heap()
    }
}

impl<T: Serialise> Serialise for Option<T> {
    fn serialise(&self, out: &mut Vec<u8>) {
        out.push(u8::from(self.is_some()));
        self.iter().for_each(|value| value.serialise(out));
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        (u8::deserialise(input) == 1).then(|| T::deserialise(input))
    }

    fn heap(&self) -> usize {
        self.as_ref().map_or(0, T::heap)
    }
}

impl<T: Serialise> Serialise for Vec<T> {
    fn serialise(&self, out: &mut Vec<u8>) {
        self.len().serialise(out);
        self.iter().for_each(|item| item.serialise(out));
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        // A cursor of its own stays in registers.
        let (count, mut cursor) = (usize::deserialise(input), *input);
        let items = (0..count).map(|_| T::deserialise(&mut cursor)).collect();
        *input = cursor;
        items
    }

    fn heap(&self) -> usize {
        self.capacity() * size_of::<T>() + self.iter().map(T::heap).sum::<usize>()
    }
}

impl Serialise for String {
    fn serialise(&self, out: &mut Vec<u8>) {
        self.as_bytes().to_vec().serialise(out);
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        Self::from_utf8_lossy(&Vec::deserialise(input)).into_owned()
    }
}

impl<T: Serialise> Serialise for Arc<T> {
    fn serialise(&self, out: &mut Vec<u8>) {
        T::serialise(self, out);
    }

    fn deserialise(input: &mut &[u8]) -> Self {
        Self::new(T::deserialise(input))
    }

    fn heap(&self) -> usize {
        size_of::<T>() + T::heap(self)
    }
}
