import { constants } from "node:os";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { dataBytesOf } from "../../common/contracts/object-store.ts";
import type { Space } from "../../common/contracts/store.ts";
import { formatLocation } from "../blocker.ts";
import { Admission } from "./admission.ts";
import { Completions } from "./completions.ts";
import type { Connection } from "./connection.ts";
import { operationError } from "./failures.ts";
import { COMPARE, CREATE_EXCLUSIVE, FULL_FORCE, FULL_TRY, type Librados, type Pointer } from "./librados.ts";
import type { Found, Mutation, Pool, Query } from "./pool.ts";

const { ECANCELED, EEXIST, ENOENT } = constants.errno;
/** The most that an OSD gives by default. */
const KEYS_PER_READ = 1024;

interface Usage {
  readonly pools: { name: string; stats: { stored: number; max_avail: number } }[];
}

function addSteps(rados: Librados, operation: Pointer, mutation: Mutation): void {
  const { onlyIf, contents, sizeBytes, changes = [], attributes = {}, removeKeys, addKeys } = mutation;
  if (onlyIf === "absent") rados.createObject(operation, CREATE_EXCLUSIVE, null);
  else if (onlyIf === "present") rados.assertExists(operation);
  else if (onlyIf) {
    // Ceph compares the given value with the stored one, and not the reverse.
    const comparison = onlyIf.is === "equal to" ? COMPARE.equal : COMPARE.atLeast;
    rados.compareAttribute(operation, onlyIf.attribute, comparison, onlyIf.value, onlyIf.value.length);
  }
  if (contents) rados.writeFull(operation, contents, contents.length);
  if (sizeBytes !== undefined) rados.truncate(operation, sizeBytes);
  for (const change of changes) {
    if ("data" in change) rados.write(operation, change.data, change.data.length, change.offset);
    else rados.zero(operation, change.offset, change.length);
  }
  for (const [name, value] of Object.entries(attributes))
    rados.setAttribute(operation, name, value, value.length);
  if (removeKeys?.length) rados.removeKeys(operation, removeKeys, removeKeys.length);
  if (addKeys?.length) {
    const [values, lengths] = [addKeys.map(() => ""), addKeys.map(() => 0)];
    rados.setKeys(operation, addKeys, values, lengths, addKeys.length);
  }
  if (mutation.remove) rados.remove(operation);
}

/** Whether `result` says that the object is not as the mutation expects. ENOENT can also mean a deleted pool. */
function isRefusal(result: number, { onlyIf, remove, removeKeys }: Mutation): boolean {
  if (onlyIf === "absent") return result === -EEXIST;
  const needsObject = (onlyIf ?? remove ?? removeKeys) !== undefined;
  return needsObject && (result === -ENOENT || result === -ECANCELED);
}

function entriesOf(rados: Librados, next: Librados["nextKey"], iterator: Pointer): Map<string, Buffer> {
  const entries = new Map<string, Buffer>();
  const [name, value, length]: [[string | null], [Pointer], [number]] = [[null], [0], [0]];
  for (;;) {
    const result = next(iterator, name, value, length);
    if (result < 0) throw new ArchipelagoError("io", `librados cannot decode an answer: error ${-result}`);
    if (name[0] === null) return entries;
    entries.set(name[0], rados.copyOut(value[0], length[0]));
  }
}

/** A pool, through librados's asynchronous calls. */
export class CephPool implements Pool {
  readonly name: string;
  readonly identity: string;
  readonly #connection: Connection;
  readonly #completions: Completions;
  readonly #admission = new Admission();
  #refusal: ArchipelagoError | undefined;
  #closed: Promise<void> | undefined;

  constructor(connection: Connection) {
    this.name = formatLocation(connection.location);
    this.identity = connection.identity;
    this.#connection = connection;
    this.#completions = Completions.of(connection.rados);
  }

  /** Fails every call that has not yet been sent. */
  refuse(reason: ArchipelagoError): void {
    this.#refusal ??= reason;
  }

  close(): Promise<void> {
    this.refuse(new ArchipelagoError("unavailable", `${this.name} has been closed`));
    return (this.#closed ??= this.#admission.untilIdle().then(() => this.#connection.close()));
  }

  write(object: string, mutation: Mutation): Promise<boolean> {
    const { rados, context } = this.#connection;
    return this.#admission.run(dataBytesOf(mutation.changes) + (mutation.contents?.length ?? 0), async () => {
      if (this.#refusal) throw this.#refusal;
      const flags = mutation.needsRoom ? FULL_TRY : FULL_TRY | FULL_FORCE;
      const operation = rados.newWrite();
      try {
        addSteps(rados, operation, mutation);
        const result = await this.#completions.run((completion) =>
          rados.startWrite(operation, context, completion, object, null, flags),
        );
        if (result >= 0) return true;
        if (isRefusal(result, mutation)) return false;
        throw operationError(result, this.name, object);
      } finally {
        rados.freeWrite(operation);
      }
    });
  }

  read(object: string, query: Query = {}): Promise<Found | undefined> {
    return this.#admission.run(dataBytesOf(query.extents), () => this.#read(object, query));
  }

  async #read(object: string, { extents = [], keys }: Query): Promise<Found | undefined> {
    if (this.#refusal) throw this.#refusal;
    const { rados, context } = this.#connection;
    const outputs = new ArrayBuffer(16);
    const [size, hasMore] = [new BigUint64Array(outputs, 0, 1), new Uint8Array(outputs, 8, 1)];
    const [attributeList, keyList]: [[Pointer], [Pointer]] = [[0], [0]];
    const operation = rados.newRead();
    try {
      rados.stat(operation, size, null, null);
      rados.getAttributes(operation, attributeList, null);
      if (keys) rados.getKeys(operation, keys.after, keys.prefix, KEYS_PER_READ, keyList, hasMore, null);
      for (const { offset, data } of extents) {
        // To Ceph, a length of 0 means the whole object.
        if (data.length > 0) rados.read(operation, offset, data.length, data, null, null);
      }
      const result = await this.#completions.run((completion) =>
        rados.startRead(operation, context, completion, object, 0),
      );
      if (result === -ENOENT) return undefined;
      if (result < 0) throw operationError(result, this.name, object);
      return {
        sizeBytes: Number(size[0]),
        attributes: entriesOf(rados, rados.nextAttribute, attributeList[0]),
        keys: keys ? [...entriesOf(rados, rados.nextKey, keyList[0]).keys()] : [],
        hasMoreKeys: hasMore[0] !== 0,
      };
    } finally {
      rados.freeRead(operation);
      if (attributeList[0]) rados.freeAttributes(attributeList[0]);
      if (keyList[0]) rados.freeKeys(keyList[0]);
    }
  }

  /** Of the whole pool and net of replication, as a Ceph manager last reported it. */
  async space(): Promise<Space> {
    if (this.#refusal) throw this.#refusal;
    const { pools } = await this.#connection.ask<Usage>("df");
    const { stored = 0, max_avail: freeBytes = 0 } =
      pools.find(({ name }) => name === this.#connection.location.pool)?.stats ?? {};
    return { totalBytes: stored + freeBytes, freeBytes };
  }
}
