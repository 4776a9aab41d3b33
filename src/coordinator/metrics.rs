//! The counters among the Prometheus metrics.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

/// What is counted as it happens. The rest is read off the site at each scrape.
pub struct Metrics {
    pub submaps: Counter,
    pub repeats: Counter,
    pub refusals: Counter,
    pub received_bytes: Counter,
    pub correction_latency: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        let [submaps, repeats, refusals, received_bytes] = std::array::from_fn(|_| Counter::default());
        Self {
            submaps,
            repeats,
            refusals,
            received_bytes,
            correction_latency: Histogram::new(exponential_buckets(0.01, 2.0, 14)),
        }
    }
}

impl Metrics {
    pub fn register(&self, registry: &mut Registry) {
        registry.register("ingested_submaps", "Submaps stored", self.submaps.clone());
        registry.register("ingested_bytes", "Bytes of messages from agents", self.received_bytes.clone());
        registry.register("repeated_inputs", "Submaps and candidates that came again", self.repeats.clone());
        registry.register("refusals", "Streams of agents that were refused", self.refusals.clone());
        let help = "From storing a submap to publishing the correction that follows from it";
        registry.register("correction_latency_seconds", help, self.correction_latency.clone());
    }
}
