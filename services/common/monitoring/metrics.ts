export interface MetricDefinition {
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  /** Joins two readings of one series, as from two shards or two streams. The default adds them. */
  readonly join?: (first: number, second: number) => number;
}

export const METRIC_PREFIX = "archipelago_";

const counter = (help: string): MetricDefinition => ({ type: "counter", help });
const gauge = (help: string, join?: MetricDefinition["join"]): MetricDefinition => ({
  type: "gauge",
  help,
  join,
});

/** Every metric of ours, without its prefix. A test holds docs/reference/metrics.md to what is exposed. */
export const METRICS = {
  service_info: gauge("Always 1. The labels say which service this is.", Math.max),
  ready: gauge("1 if /readyz would answer 200."),
  certificate_expiry_timestamp_seconds: gauge("When the TLS certificate in use expires.", Math.min),

  volume_requests_total: counter("Requests that have been started."),
  volume_bytes_total: counter("Bytes that those requests cover."),
  volume_errors_total: counter("Requests that failed."),
  volume_request_duration_seconds: { type: "histogram", help: "How long requests took, waiting included." },
  volume_running_requests: gauge("Requests that have been started and not answered."),
  volume_clients: gauge("Open connections."),
  volume_dirty_bytes: gauge("Answered writes that are not in the store yet."),
  volume_dirty_age_seconds: gauge("The age of the oldest of those writes."),
  volume_cache_mode: gauge("1 for the cache mode in effect, 0 for the others."),
  volume_mirror_state: gauge("1 for the state of the mirror, 0 for the others."),
  volume_failing: gauge("1 if the store refuses its dirty data, or the volume cannot be taken up."),

  catalog_entries: gauge("Volumes and snapshots."),
  catalog_provisioned_bytes: gauge("The sizes of all volumes, added up."),
  catalog_lost_volumes: gauge("Volumes that are stopped because answered writes may be gone."),
  volume_lost: gauge("1 for each of those volumes."),

  cache_size_bytes: gauge("The size of the cache."),
  cache_used_bytes: gauge("The part of the cache that holds data."),
  cache_dirty_bytes: gauge("Data that this cache has yet to write back."),
  cache_dirty_age_seconds: gauge("The age of the oldest of that data.", Math.max),
  cache_mirrored_bytes: gauge("Second copies of other caches' dirty data."),
  cache_objects: gauge("Objects that have data in the cache."),
  cache_hits_total: counter("4 KiB buckets that a read found in the cache."),
  cache_misses_total: counter("4 KiB buckets that a read had to wait for."),
  cache_evictions_total: counter("4 KiB buckets that were dropped to make room."),

  flash_size_bytes: gauge("The size of the flash tier."),
  flash_index_bytes: gauge("The RAM that its index takes when it is full."),
  flash_hits_total: counter("4 KiB buckets that RAM missed and the flash had."),
  flash_misses_total: counter("4 KiB buckets that both missed."),
  flash_reads_total: counter("Reads from the flash, of any length and for any purpose."),
  flash_admitted_bytes_total: counter("Data that left RAM and was taken in."),
  flash_refused_bytes_total: counter("Data that left RAM and was kept off the flash."),
  flash_written_bytes_total: counter("All that was written to the flash."),
  flash_errors_total: counter(
    "Calls that the flash failed or left unanswered, and records that were damaged.",
  ),

  store_requests_total: counter("Reads and writes of volume data."),
  store_bytes_total: counter("Bytes that those requests moved."),
  store_errors_total: counter("Store operations of any kind that failed."),
  store_size_bytes: gauge("The size of the storage under the store."),
  store_free_bytes: gauge("The space that is left on it."),

  gateway_requests_total: counter("Swift requests that have ended."),
  gateway_request_duration_seconds: { type: "histogram", help: "How long they took, with their bodies." },
  gateway_bytes_total: counter("Bytes in the bodies of requests and answers."),
  gateway_connections: gauge("Open connections of Swift clients."),
  gateway_running_transfers: gauge("Uploads or downloads that have their turn."),
  gateway_waiting_transfers: gauge("Uploads or downloads that wait for it."),

  peer_up: gauge("1 if every stream to the peer is open.", Math.min),
  peer_pending_calls: gauge("Calls that the peer has not answered."),
  running_calls: gauge("Calls from other services that this one has not answered."),
  failovers_total: counter("Times that work had to go another way because something failed under it."),
} as const satisfies Record<string, MetricDefinition>;

export type MetricName = keyof typeof METRICS;
