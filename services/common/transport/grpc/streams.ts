import { once } from "node:events";
import type { Writable } from "node:stream";

/** Writes a message, and waits while the peer is behind. `signal` says that the call is over. */
export async function send(stream: Writable, message: unknown, signal: AbortSignal): Promise<void> {
  signal.throwIfAborted();
  if (!stream.write(message)) await once(stream, "drain", { signal });
}

/** Groups items, since gRPC's cost is per message. A batch ends once its items weigh `weightMax`. */
export async function* batchesOf<T>(
  items: Iterable<T> | AsyncIterable<T>,
  weightMax: number,
  weigh: (item: T) => number = () => 1,
): AsyncGenerator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for await (const item of items) {
    batch.push(item);
    weight += weigh(item);
    if (weight < weightMax) continue;
    yield batch;
    batch = [];
    weight = 0;
  }
  if (batch.length > 0) yield batch;
}
