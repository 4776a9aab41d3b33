//! Values to bytes and back, exactly. Only the process that wrote the bytes reads them, so they have no version.

use std::sync::Arc;

use nalgebra::{SMatrix, Scalar};

pub trait Stow: Sized {
    fn stow(&self, out: &mut Vec<u8>);

    /// Takes what [`Self::stow`] wrote off the front of `input`.
    fn unstow(input: &mut &[u8]) -> Self;

    /// The bytes that it owns outside itself.
    fn heap(&self) -> usize {
        0
    }
}

/// Implements [`Stow`] for a struct, given its generic parameters and all of its fields.
macro_rules! stow_fields {
    ([$($generics:tt)*] $kind:ty { $($field:ident),* }) => {
        impl<$($generics)*> $crate::cache::Stow for $kind {
            #[inline]
            fn stow(&self, out: &mut Vec<u8>) {
                $($crate::cache::Stow::stow(&self.$field, out);)*
            }

            #[inline]
            fn unstow(input: &mut &[u8]) -> Self {
                Self { $($field: $crate::cache::Stow::unstow(input),)* }
            }

            #[inline]
            fn heap(&self) -> usize {
                0 $(+ $crate::cache::Stow::heap(&self.$field))*
            }
        }
    };
}
pub(crate) use stow_fields;

macro_rules! numbers {
    ($($kind:ty),*) => {$(
        impl Stow for $kind {
            #[inline]
            fn stow(&self, out: &mut Vec<u8>) {
                out.extend_from_slice(&self.to_ne_bytes());
            }

            #[inline]
            fn unstow(input: &mut &[u8]) -> Self {
                let (bytes, rest) = input.split_first_chunk().expect("this process stowed it");
                *input = rest;
                Self::from_ne_bytes(*bytes)
            }
        }
    )*};
}
numbers!(u8, i8, u16, u32, i32, u64, i64, usize, f32, f64);

impl<T: Stow, const N: usize> Stow for [T; N] {
    #[inline]
    fn stow(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.stow(out));
    }

    #[inline]
    fn unstow(input: &mut &[u8]) -> Self {
        std::array::from_fn(|_| T::unstow(input))
    }
}

impl<T: Stow + Scalar, const R: usize, const C: usize> Stow for SMatrix<T, R, C> {
    fn stow(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.stow(out));
    }

    fn unstow(input: &mut &[u8]) -> Self {
        Self::from_iterator(std::iter::repeat_with(|| T::unstow(input)).take(R * C))
    }
}

impl<A: Stow, B: Stow> Stow for (A, B) {
    #[inline]
    fn stow(&self, out: &mut Vec<u8>) {
        self.0.stow(out);
        self.1.stow(out);
    }

    #[inline]
    fn unstow(input: &mut &[u8]) -> Self {
        (A::unstow(input), B::unstow(input))
    }

    fn heap(&self) -> usize {
        self.0.heap() + self.1.heap()
    }
}

impl<T: Stow> Stow for Option<T> {
    fn stow(&self, out: &mut Vec<u8>) {
        out.push(u8::from(self.is_some()));
        self.iter().for_each(|value| value.stow(out));
    }

    fn unstow(input: &mut &[u8]) -> Self {
        (u8::unstow(input) == 1).then(|| T::unstow(input))
    }

    fn heap(&self) -> usize {
        self.as_ref().map_or(0, T::heap)
    }
}

impl<T: Stow> Stow for Vec<T> {
    fn stow(&self, out: &mut Vec<u8>) {
        self.len().stow(out);
        self.iter().for_each(|item| item.stow(out));
    }

    fn unstow(input: &mut &[u8]) -> Self {
        // A cursor of its own stays in registers.
        let (count, mut cursor) = (usize::unstow(input), *input);
        let items = (0..count).map(|_| T::unstow(&mut cursor)).collect();
        *input = cursor;
        items
    }

    fn heap(&self) -> usize {
        self.capacity() * size_of::<T>() + self.iter().map(T::heap).sum::<usize>()
    }
}

impl Stow for String {
    fn stow(&self, out: &mut Vec<u8>) {
        self.as_bytes().to_vec().stow(out);
    }

    fn unstow(input: &mut &[u8]) -> Self {
        Self::from_utf8_lossy(&Vec::unstow(input)).into_owned()
    }
}

impl<T: Stow> Stow for Arc<T> {
    fn stow(&self, out: &mut Vec<u8>) {
        T::stow(self, out);
    }

    fn unstow(input: &mut &[u8]) -> Self {
        Self::new(T::unstow(input))
    }

    fn heap(&self) -> usize {
        size_of::<T>() + T::heap(self)
    }
}
