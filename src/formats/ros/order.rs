//! The order in which messages arrived, where a file holds them in another.

/// Nanoseconds. Writers with several threads store messages no further out of order.
const JITTER: i64 = 1_000_000_000;

/// The messages' places in the file, in the order of their arrival. `None` if the file's own order is to be kept: it is
/// that order, or the recorder's clock was set back, so that sorting would shuffle two stretches into each other.
pub fn time_order(received: &[i64]) -> Option<Vec<usize>> {
    if received.is_sorted() {
        return None;
    }
    let mut stretches = vec![0; received.len()];
    for place in 1..received.len() {
        let steps_back = received[place - 1].saturating_sub(received[place]) > JITTER;
        stretches[place] = stretches[place - 1] + usize::from(steps_back);
    }
    let mut order: Vec<_> = (0..received.len()).collect();
    order.sort_by_key(|&place| received[place]);
    let changes = order.windows(2).filter(|pair| stretches[pair[0]] != stretches[pair[1]]).count();
    (changes <= 4 * stretches[received.len() - 1]).then_some(order)
}
