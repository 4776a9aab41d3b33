//! Asks for memory before it is needed. A loop that does much for each item otherwise waits for one cache line
//! after another, also in a plain array where the processor's own prefetching is weak, as on many virtual machines.

/// Call it some time before `items[at]` is read. There need be no such item.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    hint(items.as_ptr().wrapping_add(at).cast());
}

/// Call it for each item in a loop over a long array.
#[inline(always)]
pub fn read_ahead<T>(item: &T) {
    const BYTES: usize = 2048;
    hint(std::ptr::from_ref(item).cast::<i8>().wrapping_add(BYTES));
}

/// Call it some time before a short array is read.
#[inline(always)]
pub fn prefetch_all<T>(items: &[T]) {
    const LINE: usize = 64;
    (0..size_of_val(items))
        .step_by(LINE)
        .for_each(|byte| hint(items.as_ptr().cast::<i8>().wrapping_add(byte)));
}

/// Harmless at any address.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn hint(address: *const i8) {
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn hint(_: *const i8) {}
