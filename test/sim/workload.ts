import { expect } from "vitest";
import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { ArchipelagoError } from "../../services/common/contracts/errors.ts";
import type { Random } from "../support/random.ts";
import { type Crash, RangeOracle } from "../support/range-oracle.ts";
import type { Machine } from "./machine.ts";
import { BLOCK_BYTES, randomRange, randomRequest, type Range, readWindows, VOLUME_BYTES } from "./ranges.ts";

const ENTRIES_MAX = 6;
const CLIENT = { address: "unix", local: true };

interface Known {
  readonly name: string;
  readonly kind: "volume" | "snapshot";
  readonly origin?: Known;
  /** A snapshot that is being taken has only a way to get one. */
  oracle: RangeOracle | (() => RangeOracle);
  /** Its creation or removal was not answered, so it may or may not exist. */
  doubtful: boolean;
  /** An unanswered rollback may have given it this snapshot's contents. */
  perhaps?: RangeOracle;
  /** The operator is removing it or rolling it back. */
  reserved?: boolean;
  device?: Promise<BlockDevice>;
  ranges: Set<Range>;
}

const oracleOf = (entry: Known) =>
  typeof entry.oracle === "function" ? (entry.oracle = entry.oracle()) : entry.oracle;
const copyOf = (snapshot: Known) => oracleOf(snapshot).snapshot().answered();

/** Guests and an operator at work on a machine, and what they may find after it has crashed. */
export class Workload {
  readonly #machine: Machine;
  readonly #random: Random;
  readonly #writesThrough: boolean;
  readonly #known = new Set<Known>();
  #nameCount = 0;
  /** What the run got to, so that a test can tell that it tested something. */
  readonly counts = { answers: 0, failures: 0, snapshots: 0, losses: 0 };

  constructor(machine: Machine, random: Random, writesThrough: boolean) {
    this.#machine = machine;
    this.#random = random;
    this.#writesThrough = writesThrough;
  }

  /** Several guests and one operator, each doing `count` things. */
  async run(count: number): Promise<void> {
    const { stack } = this.#machine;
    const repeat = async (times: number, act: () => Promise<void>) => {
      for (let done = 0; done < times && this.#machine.alive && this.#machine.stack === stack; done++) {
        await act().catch((error) => {
          const injected = this.#machine.errorRate > 0 || this.#machine.filesystem.capacityBytes < Infinity;
          if (this.#machine.alive && !(injected && error instanceof ArchipelagoError)) throw error;
          this.counts.failures++;
        });
      }
    };
    if (!this.#pick("volume")) await repeat(1, () => this.#create());
    await Promise.all([
      repeat(count / 5, () => this.#operate()),
      ...[1, 2, 3, 4].map(() => repeat(count, () => this.#doIo())),
    ]);
  }

  /** An answer counts only if the process lived to give it. */
  async #answer<T>(call: Promise<T>): Promise<T> {
    const result = await call;
    if (!this.#machine.alive) throw new Error("killed");
    this.counts.answers++;
    return result;
  }

  #pick(kind: Known["kind"], wanted = (entry: Known) => !entry.doubtful): Known | undefined {
    const fitting = [...this.#known].filter(
      (it) => it.kind === kind && !it.reserved && !it.perhaps && wanted(it),
    );
    return fitting.length > 0 ? this.#random.pick(fitting) : undefined;
  }

  async #doIo(): Promise<void> {
    const volume = this.#pick("volume");
    const range = volume && randomRange(this.#random, volume.ranges);
    if (!volume || !range) return;

    volume.ranges.add(range);
    try {
      volume.device ??= this.#machine.stack.volumes.open(volume.name, CLIENT);
      volume.device.catch(() => (volume.device = undefined));
      const device = await volume.device;
      await randomRequest(
        this.#random,
        (call) => this.#answer(call(device)),
        oracleOf(volume),
        range,
        this.#writesThrough,
      );
    } finally {
      volume.ranges.delete(range);
    }
  }

  async #add(
    kind: Known["kind"],
    oracle: Known["oracle"],
    origin: Known | undefined,
    call: (name: string) => Promise<unknown>,
  ) {
    const entry: Known = {
      name: `${kind}${this.#nameCount++}`,
      kind,
      origin,
      oracle,
      doubtful: true,
      ranges: new Set(),
    };
    this.#known.add(entry);
    try {
      await this.#answer(call(entry.name));
      entry.doubtful = false;
    } finally {
      oracleOf(entry);
    }
    return entry;
  }

  async #create(): Promise<void> {
    const oracle = new RangeOracle({ blockBytes: BLOCK_BYTES, volumeTag: this.#nameCount });
    await this.#add("volume", oracle, undefined, (name) =>
      this.#machine.stack.admin.create(name, VOLUME_BYTES),
    );
  }

  async #operate(): Promise<void> {
    const { admin } = this.#machine.stack;
    const dice = this.#random.below(100);
    const [volume, snapshot] = [this.#pick("volume"), this.#pick("snapshot")];
    const idle = this.#pick("volume", (it) => !it.doubtful && it.ranges.size === 0);
    if (dice < 20) {
      await admin.gc();
    } else if (dice < 35 || this.#known.size >= ENTRIES_MAX) {
      const victim = this.#random.chance(0.7) ? snapshot : idle;
      if (!victim) return;
      await this.#alone(victim, async () => {
        victim.doubtful = true;
        await this.#answer(admin.remove(victim.name));
        this.#known.delete(victim);
      });
    } else if (dice < 45 && snapshot?.origin && snapshot.origin === idle) {
      await this.#alone(idle, async () => {
        idle.perhaps = copyOf(snapshot);
        await this.#answer(admin.rollback(idle.name, snapshot.name));
        [idle.oracle, idle.perhaps] = [idle.perhaps, undefined];
      });
    } else if (dice < 60 && snapshot) {
      await this.#add("volume", copyOf(snapshot), snapshot, (name) => admin.clone(snapshot.name, name));
    } else if (volume) {
      const pending = oracleOf(volume).snapshot();
      const taken = await this.#add("snapshot", pending.answered, volume, (name) =>
        admin.snapshot(volume.name, name),
      );
      this.counts.snapshots++;
      // Reading it settles what it holds, for good.
      taken.reserved = true;
      await this.#check(taken, "power");
      taken.reserved = false;
    } else {
      await this.#create();
    }
  }

  async #alone(entry: Known, change: () => Promise<void>): Promise<void> {
    entry.reserved = true;
    (await entry.device)?.close();
    entry.device = undefined;
    await change().finally(() => (entry.reserved = false));
  }

  async #check(entry: Known, crash: Crash): Promise<void> {
    const device = await this.#machine.stack.volumes.open(entry.name, CLIENT);
    const checkWith = await readWindows((call) => this.#answer(call(device))).finally(() => device.close());
    try {
      checkWith(oracleOf(entry), entry.kind === "snapshot" ? "power" : crash);
    } catch (error) {
      if (!entry.perhaps) throw new Error(`${entry.name}: ${(error as Error).message}`, { cause: error });
      checkWith((entry.oracle = entry.perhaps), "power");
    }
    entry.perhaps = undefined;
  }

  /** Checks everything after a restart. Only with `poolLost` may a volume say that it has lost writes. */
  async verify(crash: Crash, { poolLost = false } = {}): Promise<void> {
    const { admin, volumes } = this.#machine.stack;
    const listed = new Map((await admin.list()).map((info) => [info.name, info]));
    for (const entry of this.#known) {
      Object.assign(entry, { device: undefined, reserved: false, ranges: new Set() });
      if (entry.doubtful && !listed.has(entry.name)) this.#known.delete(entry);
      entry.doubtful = false;
    }
    expect([...listed.keys()]).toEqual([...this.#known].map((entry) => entry.name).sort());

    for (const entry of this.#known) {
      const isLost = poolLost && listed.get(entry.name)?.state === "lost";
      if (isLost) {
        const device = await volumes.open(entry.name, CLIENT);
        await expect(device.read(0, Buffer.alloc(1))).rejects.toMatchObject({ code: "lost" });
        device.close();
        await admin.acceptLoss(entry.name);
        this.counts.losses++;
      }
      await this.#check(entry, isLost ? "power" : crash);
    }
    expect((await admin.fsck()).problems).toEqual([]);
  }
}
