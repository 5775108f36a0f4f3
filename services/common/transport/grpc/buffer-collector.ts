import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** gRPC leaves two or three bytes of garbage for each one. */
const TRAFFIC_BYTES_MAX = 8 * 1024 * 1024;
/** Buffers that lived too long for a collection of the young objects. */
const OLD_GARBAGE_BYTES_MAX = 64 * 1024 * 1024;

type Collect = (options?: { type: "minor" }) => void;

/**
 * gRPC allocates buffers for every message, and V8 answers with collections of its whole heap that
 * cost more than all other work together. Collecting only the young objects, and often, is cheap.
 */
class BufferCollector {
  readonly #collect: Collect;
  #leastExternalBytes = Infinity;

  constructor() {
    // Else buffers alone start a full collection. Before V8 13 there is no such choice, and later it is the default.
    if (process.versions.v8.startsWith("13."))
      setFlagsFromString("--external-memory-accounted-in-global-limit");
    // The work is too short to be worth waking other threads for.
    setFlagsFromString("--no-concurrent-array-buffer-sweeping");
    setFlagsFromString("--no-parallel-scavenge");
    setFlagsFromString("--heap-growing-percent=300");
    setFlagsFromString("--expose-gc");
    this.#collect = runInNewContext("gc") as Collect;
  }

  collect(): void {
    this.#collect({ type: "minor" });
    const externalBytes = getHeapStatistics().external_memory;
    this.#leastExternalBytes = Math.min(this.#leastExternalBytes, externalBytes);
    if (externalBytes - this.#leastExternalBytes < OLD_GARBAGE_BYTES_MAX) return;
    this.#collect();
    this.#leastExternalBytes = Infinity;
  }
}

let collector: BufferCollector | undefined;
let trafficBytes = 0;

export function noteTraffic(bytes: number): void {
  trafficBytes += bytes;
  if (trafficBytes < TRAFFIC_BYTES_MAX) return;
  trafficBytes = 0;
  (collector ??= new BufferCollector()).collect();
}
