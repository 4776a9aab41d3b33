//! The program's allocator. The GNU C library keeps what one thread has freed from the others, and with a busy cache that
//! doubles the memory. mimalloc does not, but it gives freed memory back only after a second, and a large solve is over by then.

use std::alloc::{GlobalAlloc, Layout};

use mimalloc::MiMalloc;

/// Bytes. Such a block seldom fits where small ones were.
const LARGE: usize = 32 << 20;

// SAFETY: this is its signature in the mimalloc that is linked, and any thread may call it at any time.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// mimalloc, which gives back what is free before it takes a large block, and after it has freed one.
pub struct Allocator;

#[inline]
fn make_room(bytes: usize) {
    if bytes >= LARGE {
        mi_collect(true);
    }
}

// SAFETY: each call is passed on to `MiMalloc` as it came, and `make_room` touches no block that is in use.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        make_room(layout.size());
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        make_room(layout.size());
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        make_room(bytes);
        unsafe { MiMalloc.realloc(block, layout, bytes) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { MiMalloc.dealloc(block, layout) };
        make_room(layout.size());
    }
}
