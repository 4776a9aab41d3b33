//! A list that may be too long for memory.

use super::{Cache, CacheHandle, Serialise};

const CHUNK_BYTES: usize = 1 << 18;

/// It only grows, and is read from its start. All but its end waits on the cache's disk.
#[derive(Clone, Debug)]
pub struct Pile<T> {
    cache: Cache,
    chunks: Vec<CacheHandle<Vec<T>>>,
    end: Vec<T>,
}

impl<T: Serialise + Copy + Send + Sync + 'static> Pile<T> {
    const CHUNK: usize = CHUNK_BYTES / size_of::<T>();

    pub fn of(items: impl IntoIterator<Item = T>, cache: &Cache) -> Self {
        let mut pile = Self { cache: cache.clone(), chunks: Vec::new(), end: Vec::new() };
        pile.extend(items);
        pile
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        for item in items {
            self.end.push(item);
            if self.end.len() == Self::CHUNK {
                self.chunks.push(self.cache.insert(std::mem::take(&mut self.end)));
                self.chunks[self.chunks.len() - 1].put_aside();
            }
        }
    }

    pub fn count(&self) -> usize {
        self.chunks.len() * Self::CHUNK + self.end.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = T> {
        let read = |chunk: &CacheHandle<Vec<T>>| {
            let items = chunk.get();
            chunk.put_aside();
            (0..items.len()).map(move |index| items[index])
        };
        self.chunks.iter().flat_map(read).chain(self.end.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::Scratch;

    #[test]
    fn a_long_list_is_read_in_order_and_takes_none_of_the_cache() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(1 << 30, Scratch::in_folder(folder.path()));
        let pile = Pile::of(0..200_000u32, &cache);
        assert!(pile.count() == 200_000 && pile.iter().eq(0..200_000) && cache.bytes()[0] == 0);
    }
}
