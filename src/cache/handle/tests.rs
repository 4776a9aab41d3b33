use std::sync::atomic::AtomicUsize;

use rayon::prelude::*;

use super::*;

fn block(number: u32) -> Vec<u32> {
    vec![number; 250 + number as usize % 7]
}

#[test]
fn values_come_back_the_same_and_memory_stays_in_the_budget() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::new(10_000, Scratch::in_folder(folder.path()));
    let kept: Vec<_> = (0..200).map(|number| cache.insert(block(number))).collect();
    (0..20_000u32).into_par_iter().for_each(|turn| {
        let number = turn * 7919 % 200;
        assert_eq!(*kept[number as usize].get(), block(number));
    });
    assert!(cache.bytes()[0] <= 10_000 && cache.bytes()[1] > 190_000);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    drop(kept);
    assert_eq!(cache.bytes()[0], 0);
}

#[test]
fn room_is_made_at_the_cost_of_the_oldest_values() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::new(10_000, Scratch::in_folder(folder.path()));
    let kept: Vec<_> = (0..9).map(|number| cache.insert(block(number))).collect();
    cache.make_room(7000);
    assert!((1500..=3000).contains(&cache.bytes()[0]));
    assert!(lock(&kept[8].0.state).held.is_some() && *kept[0].get() == block(0));
}

#[test]
fn reserved_room_stays_free_until_it_is_given_back() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::new(10_000, Scratch::in_folder(folder.path()));
    let kept: Vec<_> = (0..9).map(|number| cache.insert(block(number))).collect();
    let held_after_reading = || {
        kept.iter().for_each(|value| drop(value.get()));
        cache.bytes()[0] / 1000
    };
    for (bytes, left) in [(5500, 4), (50_000, 1)] {
        let reserved = cache.reserve(bytes);
        assert_eq!(held_after_reading(), left);
        drop(reserved);
        assert_eq!(held_after_reading(), 9);
    }
}

#[test]
fn a_value_that_is_read_once_stays_out_of_memory() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::new(10_000, Scratch::in_folder(folder.path()));
    let kept = cache.insert(block(3));
    kept.put_aside();
    assert_eq!((kept.peek().as_deref(), cache.bytes()[0]), (Some(&block(3)), 0));
    assert_eq!(Cache::default().insert(block(4)).peek().as_deref(), Some(&block(4)));
}

#[test]
fn the_room_of_a_dropped_value_is_used_again() {
    let folder = tempfile::tempdir().unwrap();
    let cache = Cache::new(0, Scratch::in_folder(folder.path()));
    (0..1000).for_each(|number| drop(cache.insert(block(number))));
    assert!((1000..5000).contains(&cache.bytes()[1]));
}

#[test]
fn a_value_in_steady_use_stays_and_a_deleted_one_is_not_found() {
    let (cache, reads) =
        (Cache::new(3500, Scratch::in_folder(Path::new("."))), Arc::new(AtomicUsize::new(0)));
    let stored = |number| {
        let reads = Arc::clone(&reads);
        cache.insert_from(block(number), move || Ok(None).inspect(|_| _ = reads.fetch_add(1, Relaxed)))
    };
    let favourite = stored(0);
    let others: Vec<_> = (1..20).map(stored).inspect(|_| drop(favourite.get())).collect();
    assert_eq!((reads.load(Relaxed), cache.bytes()[1]), (0, 0));
    assert!(others[0].find().is_none() && !cache.has_failed());
}

#[test]
fn without_a_disk_nothing_is_lost() {
    let cache = Cache::new(0, Scratch::in_folder(Path::new("no/such/folder")));
    assert_eq!(*cache.insert(block(3)).get(), block(3));
}
