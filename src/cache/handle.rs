//! The cache, and the handles of what is in it. The value that was used longest ago leaves first.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::scratch::Span;
use super::{Scratch, Serialise};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Clones share it. The default has no limit and needs no disk.
#[derive(Clone, Default)]
pub struct Cache(Option<Arc<Bounded>>);

struct Bounded {
    budget: usize,
    reserved: AtomicUsize,
    clock: AtomicU64,
    queue: Mutex<Queue>,
    scratch: Mutex<Scratch>,
    has_warned: AtomicBool,
    has_failed: AtomicBool,
}

/// The values in memory with their sizes, by when they were listed. One that was used since is listed again at its turn.
#[derive(Default)]
struct Queue {
    listed: BTreeMap<u64, (Weak<dyn Evict>, usize)>,
    bytes: usize,
}

trait Evict: Send + Sync {
    /// Leaves memory, unless it has been used since it was `listed`.
    fn evict(self: Arc<Self>, listed: u64);
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cache")
    }
}

impl Cache {
    /// What does not fit goes to a file in `folder`.
    pub fn in_folder(folder: &Path, megabytes: usize) -> Self {
        Self::new(megabytes << 20, Scratch::in_folder(folder))
    }

    /// Holds about `budget` bytes, besides the values that are in use.
    pub(super) fn new(budget: usize, scratch: Scratch) -> Self {
        Self(Some(Arc::new(Bounded {
            budget,
            reserved: AtomicUsize::new(0),
            clock: AtomicU64::new(0),
            queue: Mutex::default(),
            scratch: Mutex::new(scratch),
            has_warned: AtomicBool::new(false),
            has_failed: AtomicBool::new(false),
        })))
    }

    pub fn insert<T: Serialise + Send + Sync + 'static>(&self, value: T) -> CacheHandle<T> {
        self.handle(value.into(), Home::None)
    }

    /// For a value that is stored already. `source` reads it again, and gives `None` if it has been deleted.
    pub fn insert_from<T: Serialise + Send + Sync + 'static>(
        &self,
        value: T,
        source: impl Fn() -> Result<Option<T>, String> + Send + Sync + 'static,
    ) -> CacheHandle<T> {
        self.handle(value.into(), Home::Source(Box::new(source)))
    }

    fn handle<T: Serialise + Send + Sync + 'static>(&self, value: Arc<T>, home: Home<T>) -> CacheHandle<T> {
        let state = State { shared: Arc::downgrade(&value), held: None, listed: 0, used: 0, home };
        let slot = Arc::new(Slot { cache: self.clone(), state: Mutex::new(state) });
        slot.hold(&mut lock(&slot.state), value);
        self.make_room(0);
        CacheHandle(slot)
    }

    /// The bytes in memory, and those of the scratch file.
    pub fn bytes(&self) -> [u64; 2] {
        self.0.as_ref().map_or([0; 2], |cache| {
            let held = lock(&cache.queue).bytes as u64;
            [held, lock(&cache.scratch).bytes()]
        })
    }

    /// Whether the disk has ever failed to give a value back.
    pub fn has_failed(&self) -> bool {
        self.0.as_ref().is_some_and(|cache| cache.has_failed.load(Relaxed))
    }

    /// The same as [`Self::make_room`], and the room stays free. Those who go on reading keep an eighth of the budget.
    pub fn reserve(&self, bytes: usize) -> Reserved {
        self.0.iter().for_each(|cache| _ = cache.reserved.fetch_add(bytes, Relaxed));
        self.make_room(bytes);
        Reserved { cache: self.clone(), bytes }
    }

    /// Leaves `bytes` of the budget free, for a job that needs them and reads nothing from the cache meanwhile.
    pub fn make_room(&self, bytes: usize) {
        let Some(cache) = &self.0 else { return };
        let bytes = bytes.max(cache.reserved.load(Relaxed).min(cache.budget / 8 * 7));
        loop {
            let mut queue = lock(&cache.queue);
            let is_over = queue.bytes > cache.budget.saturating_sub(bytes);
            let Some((listed, (slot, bytes))) = is_over.then(|| queue.listed.pop_first()).flatten() else {
                return;
            };
            queue.bytes -= bytes;
            drop(queue);
            slot.upgrade().into_iter().for_each(|slot| slot.evict(listed));
        }
    }
}

/// A part of a cache's budget, until this is dropped.
pub struct Reserved {
    cache: Cache,
    bytes: usize,
}

impl Drop for Reserved {
    fn drop(&mut self) {
        self.cache.0.iter().for_each(|cache| _ = cache.reserved.fetch_sub(self.bytes, Relaxed));
    }
}

impl Bounded {
    fn unlist(&self, listed: u64) {
        let mut queue = lock(&self.queue);
        queue.bytes -= queue.listed.remove(&listed).map_or(0, |(_, bytes)| bytes);
    }

    /// `None` if the disk has no room. The value then stays in memory.
    fn write(&self, value: &impl Serialise) -> Option<Span> {
        let mut bytes = Vec::with_capacity(value.heap() + size_of_val(value));
        value.serialise(&mut bytes);
        let mut scratch = lock(&self.scratch);
        let written = scratch.write(&bytes);
        if let Err(error) = &written
            && !self.has_warned.swap(true, Relaxed)
        {
            let folder = scratch.folder().display();
            tracing::warn!("{folder}: {error}; what does not fit in the cache stays in memory");
        }
        written.ok()
    }
}

type Source<T> = Box<dyn Fn() -> Result<Option<T>, String> + Send + Sync>;

/// Where a value is besides memory.
enum Home<T> {
    None,
    Scratch(Span),
    Source(Source<T>),
}

struct State<T> {
    held: Option<Arc<T>>,
    /// Finds a value that has left the cache while somebody still uses it.
    shared: Weak<T>,
    /// By the cache's clock.
    listed: u64,
    used: u64,
    home: Home<T>,
}

struct Slot<T> {
    cache: Cache,
    state: Mutex<State<T>>,
}

impl<T: Serialise + Send + Sync + 'static> Slot<T> {
    fn hold(self: &Arc<Self>, state: &mut State<T>, value: Arc<T>) {
        if let Some(cache) = &self.cache.0 {
            state.used = cache.clock.fetch_add(1, Relaxed) + 1;
            self.list(cache, state, &value);
        }
        state.held = Some(value);
    }

    fn list(self: &Arc<Self>, cache: &Bounded, state: &mut State<T>, value: &Arc<T>) {
        let (bytes, mut queue) = (value.heap(), lock(&cache.queue));
        queue.listed.insert(state.used, (Arc::<Self>::downgrade(self), bytes));
        queue.bytes += bytes;
        state.listed = state.used;
    }

    fn leave(cache: &Bounded, state: &mut State<T>) {
        if let (Home::None, Some(value)) = (&state.home, &state.held) {
            let Some(span) = cache.write(value) else { return };
            state.home = Home::Scratch(span);
        }
        state.held = None;
    }

    fn fetch(&self, cache: &Bounded, home: &Home<T>) -> Option<T> {
        let fetched = match home {
            Home::None => Ok(None),
            Home::Source(source) => source(),
            Home::Scratch(span) => {
                let bytes = lock(&cache.scratch).read(*span);
                bytes.map(|bytes| Some(T::deserialise(&mut &bytes[..]))).map_err(|error| error.to_string())
            }
        };
        // To go on without it would give a wrong map, so this is treated like a fault of memory.
        fetched.unwrap_or_else(|cause| {
            cache.has_failed.store(true, Relaxed);
            panic!("the disk does not give back what was written to it: {cause}")
        })
    }
}

impl<T: Serialise + Send + Sync + 'static> Evict for Slot<T> {
    fn evict(self: Arc<Self>, listed: u64) {
        let mut state = lock(&self.state);
        let (Some(cache), Some(value)) = (&self.cache.0, state.held.clone()) else { return };
        match (state.listed == listed, state.used > listed) {
            (false, _) => {}
            (true, true) => self.list(cache, &mut state, &value),
            (true, false) => Self::leave(cache, &mut state),
        }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        let (Some(cache), state) = (&self.cache.0, lock(&self.state)) else { return };
        cache.unlist(state.listed);
        if let Home::Scratch(span) = state.home {
            lock(&cache.scratch).free(span);
        }
    }
}

/// A value that never changes. Clones share it, and it is gone with the last of them.
pub struct CacheHandle<T>(Arc<Slot<T>>);

impl<T> Clone for CacheHandle<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Serialise + Send + Sync + 'static> From<Arc<T>> for CacheHandle<T> {
    /// It stays in memory.
    fn from(value: Arc<T>) -> Self {
        Cache::default().handle(value, Home::None)
    }
}

impl<T> fmt::Debug for CacheHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CacheHandle")
    }
}

impl<T: Serialise + Send + Sync + 'static> CacheHandle<T> {
    /// For a value that nobody deletes.
    pub fn get(&self) -> Arc<T> {
        self.find().expect("what is in use is not deleted")
    }

    /// `None` if its source has deleted it.
    pub fn find(&self) -> Option<Arc<T>> {
        let (slot, mut state) = (&self.0, lock(&self.0.state));
        let Some(cache) = &slot.cache.0 else { return state.held.clone() };
        if state.held.is_some() {
            state.used = cache.clock.fetch_add(1, Relaxed) + 1;
            return state.held.clone();
        }
        let value = state.shared.upgrade().or_else(|| slot.fetch(cache, &state.home).map(Arc::new))?;
        state.shared = Arc::downgrade(&value);
        slot.hold(&mut state, Arc::clone(&value));
        drop(state);
        slot.cache.make_room(0);
        Some(value)
    }

    /// Like [`Self::find`], for a value that is read once: it takes no place in the cache.
    pub fn peek(&self) -> Option<Arc<T>> {
        let (slot, state) = (&self.0, lock(&self.0.state));
        state.shared.upgrade().or_else(|| slot.fetch(slot.cache.0.as_ref()?, &state.home).map(Arc::new))
    }

    /// Takes it out of memory now, as it will not be wanted soon.
    pub fn put_aside(&self) {
        if let Some(cache) = &self.0.cache.0 {
            let mut state = lock(&self.0.state);
            cache.unlist(state.listed);
            Slot::leave(cache, &mut state);
        }
    }

    /// Whether it is stored outside the cache.
    pub fn has_source(&self) -> bool {
        matches!(lock(&self.0.state).home, Home::Source(_))
    }

    pub fn cache(&self) -> &Cache {
        &self.0.cache
    }
}

#[cfg(test)]
mod tests;
