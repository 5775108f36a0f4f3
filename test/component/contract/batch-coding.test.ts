import fc from "fast-check";
import { expect, it } from "vitest";
import { recycle } from "../../../services/common/transport/clients/batch-coding.ts";
import { CACHE_STREAM } from "../../../services/common/transport/clients/stream-codecs.ts";
import {
  CacheAnswers,
  CacheCalls,
} from "../../../services/common/transport/generated/archipelago/v1/cache.ts";
import { SEED } from "../../support/random.ts";

// The streams have a writer and a reader of their own. Other programs use the protobuf library's.

const record = (fields) => fc.record(fields, { noNullPrototype: true });
const uint32 = fc.nat(2 ** 32 - 1);
const uint64 = fc.maxSafeNat();
const text = fc.string({ unit: "grapheme" });
const bytes = fc
  .tuple(fc.oneof(fc.nat(200), fc.nat(200_000)), fc.uint8Array({ minLength: 1 }))
  .map(([length, pattern]) => Buffer.alloc(length, pattern));
const envelope = (name, value) => record({ id: uint32, body: record({ $case: fc.constant(name), value }) });

const object = record({ generation: uint64, index: uint32, epoch: uint64, volume: uint64, base: bytes });
const call = fc.oneof(
  envelope("read", record({ object, ranges: fc.array(uint32) })),
  envelope("put", record({ object, offset: uint32, data: bytes })),
);
const dirty = record({
  generation: uint64,
  dirtyAgeMs: fc.double({ min: 0, noNaN: true }),
  error: text,
  mirrorBroken: fc.boolean(),
});
const answer = fc.oneof(
  envelope("read", bytes),
  envelope("dirtyStatuses", record({ generations: fc.array(dirty) })),
  record({ id: uint32, failure: record({ code: text, message: text }) }),
);

/** Fills in the fields that the arbitraries leave out. */
function complete(batch) {
  for (const { body } of batch) {
    if (body?.value.object) body.value.object.attempt = 0;
    for (const status of body?.value.generations ?? []) Object.assign(status, { epoch: 1, dirtyBytes: 0 });
  }
  return batch;
}

it.each([
  ["calls", CacheCalls, call],
  ["answers", CacheAnswers, answer],
])(`codes %s as the library does (SEED=${SEED})`, (field, library, element) => {
  const codec = CACHE_STREAM[field];
  const byLibrary = (batch) => Buffer.from(library.encode({ [field]: batch }).finish());
  const property = fc.property(fc.array(element).map(complete), (batch) => {
    const expected = byLibrary(batch);
    const ours = codec.encode(batch);
    expect(byLibrary(library.decode(ours)[field]).equals(expected), "what it writes").toBe(true);
    expect(byLibrary(codec.decode(expected)).equals(expected), "what it reads").toBe(true);
    // So that later batches meet leftovers.
    recycle(ours);
  });
  fc.assert(property, { seed: SEED, numRuns: 200 });
});
