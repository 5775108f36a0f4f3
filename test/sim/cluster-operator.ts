import type { Admin } from "../../services/common/contracts/admin.ts";
import { hasCode } from "../../services/common/contracts/errors.ts";
import type { Random } from "../support/random.ts";
import { RangeOracle } from "../support/range-oracle.ts";
import { ROLES, type SimCluster } from "./cluster.ts";
import { Guest } from "./guest.ts";
import { BLOCK_BYTES, readWindows, VOLUME_BYTES } from "./ranges.ts";

const GUESTS_MAX = 3;
const SNAPSHOTS_MAX = 3;

const GC_TRIES_MAX = 3;

/** A collection stops if another has swept its pages away. Unlike a damaged map, that does not last. */
async function collectGarbage(admin: Admin): Promise<unknown> {
  for (let tries = 1; ; tries++) {
    try {
      return await admin.gc();
    } catch (error) {
      if (!hasCode(error, "corrupt") || tries === GC_TRIES_MAX) throw error;
    }
  }
}

/** Takes snapshots, clones them, removes both and collects garbage, while faults come and go. */
export class Operator {
  guests: Guest[] = [];
  snapshotCount = 0;
  readonly #cluster: SimCluster;
  readonly #random: Random;
  readonly #snapshots = new Map<string, RangeOracle>();
  /** Their creation or removal failed, so they may exist, now or later. */
  readonly #doubtful = new Set<string>();
  #nameCount = 0;

  constructor(cluster: SimCluster, random: Random) {
    this.#cluster = cluster;
    this.#random = random;
  }

  /** False if it failed in a way that a fault explains. */
  async #attempt(name: string, call: Parameters<SimCluster["admin"]>[0]): Promise<boolean> {
    try {
      await this.#cluster.admin(call);
      return true;
    } catch (error) {
      if (!["unavailable", "busy", "fenced"].includes((error as { code: string }).code)) throw error;
      this.#doubtful.add(name);
      return false;
    }
  }

  /** One thing that leaves the guests' volumes in place. */
  async act(): Promise<void> {
    const dice = this.#random.below(100);
    if (dice < 25) {
      await this.#attempt("", collectGarbage);
    } else if (this.#snapshots.size >= SNAPSHOTS_MAX) {
      const name = this.#random.pick([...this.#snapshots.keys()]);
      this.#snapshots.delete(name);
      await this.#attempt(name, (admin) => admin.remove(name));
    } else {
      const [guest, name] = [this.#random.pick(this.guests), `snapshot${this.#nameCount++}`];
      const pending = guest.oracle.snapshot();
      if (!(await this.#attempt(name, (admin) => admin.snapshot(guest.name, name)))) return;
      this.#snapshots.set(name, pending.answered());
      this.snapshotCount++;
    }
  }

  /** While all is well: replaces a guest with a clone, or makes the first. */
  async changeGuests(): Promise<void> {
    if (this.guests.length === GUESTS_MAX) {
      const [leaving] = this.guests.splice(this.#random.below(GUESTS_MAX), 1);
      await leaving.disconnect();
      await this.#cluster.admin((admin) => admin.remove(leaving.name));
    }
    const name = `volume${this.#nameCount++}`;
    const [source, frozen] = this.#snapshots.size > 0 ? this.#random.pick([...this.#snapshots]) : [];
    await this.#cluster.admin((admin) =>
      source ? admin.clone(source, name) : admin.create(name, VOLUME_BYTES),
    );
    const oracle =
      frozen?.snapshot().answered() ??
      new RangeOracle({ blockBytes: BLOCK_BYTES, volumeTag: this.#nameCount });
    this.guests.push(new Guest(this.#cluster, this.#random, name, oracle, this.#random.pick(ROLES.vlmcd)));
  }

  /** While all is well: every answered write is there, and no snapshot has changed. */
  async verify(): Promise<void> {
    const listed = await this.#cluster.admin((admin) => admin.list());
    for (const { name } of listed)
      if (this.#doubtful.has(name)) await this.#cluster.admin((admin) => admin.remove(name));
    for (const guest of this.guests) (await readWindows(guest.call))(guest.oracle, "process");
    for (const [name, oracle] of this.#snapshots) {
      const reader = new Guest(this.#cluster, this.#random, name, oracle, this.#random.pick(ROLES.vlmcd));
      (await readWindows(reader.call))(oracle, "power");
      await reader.disconnect();
    }
  }
}
