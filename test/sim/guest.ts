import { expect } from "vitest";
import type { BlockDevice } from "../../services/common/contracts/block-device.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import type { Random } from "../support/random.ts";
import type { RangeOracle } from "../support/range-oracle.ts";
import type { SimCluster } from "./cluster.ts";
import { type Caller, randomRange, randomRequest, type Range, WINDOWS } from "./ranges.ts";

const REMOTE = { address: "guest", local: false };

class Connection {
  readonly vlmcd: string;
  readonly device: BlockDevice;
  /** Resolves when the guest gives up on it, or its server dies. */
  readonly broken: Promise<void>;
  isBroken = false;
  runningCount = 0;
  abandon!: () => void;

  constructor(vlmcd: string, device: BlockDevice, death: Promise<void>) {
    this.vlmcd = vlmcd;
    this.device = device;
    this.broken = new Promise((resolve) => (this.abandon = () => resolve(void (this.isBroken = true))));
    void death.then(this.abandon);
  }

  async close(): Promise<void> {
    while (this.runningCount > 0) await delay(10);
    this.device.close();
  }
}

/** A VM that, like QEMU, reconnects when its server dies and repeats only what was not answered. Any error fails the test. */
export class Guest {
  readonly name: string;
  readonly oracle: RangeOracle;
  /** Where it reconnects. */
  vlmcd: string;
  answerCount = 0;
  readonly #cluster: SimCluster;
  readonly #random: Random;
  readonly #ranges = new Set<Range>();
  #connection: Promise<Connection> | undefined;
  /** In a migration some requests go here. */
  #second: Connection | undefined;

  constructor(cluster: SimCluster, random: Random, name: string, oracle: RangeOracle, vlmcd: string) {
    this.#cluster = cluster;
    this.#random = random;
    this.name = name;
    this.oracle = oracle;
    this.vlmcd = vlmcd;
  }

  async #connect(vlmcd: string): Promise<Connection> {
    for (; ; await delay(100)) {
      const running = this.#cluster.vlmcds.get(vlmcd);
      const device =
        running && (await Promise.race([running.death, running.service.open(this.name, REMOTE)]));
      if (running && device) return new Connection(vlmcd, device, running.death);
    }
  }

  readonly call: Caller = async (call) => {
    for (;;) {
      const current = (this.#connection ??= this.#connect(this.vlmcd));
      const first = await current;
      const connection = this.#second && this.#random.chance(0.3) ? this.#second : first;
      if (!connection.isBroken) {
        connection.runningCount++;
        const answer = call(connection.device).finally(() => connection.runningCount--);
        await Promise.race([connection.broken, answer.catch(() => {})]);
        if (!connection.isBroken) {
          this.answerCount++;
          return answer;
        }
      }
      if (this.#connection === current && first.isBroken) this.#connection = undefined;
    }
  };

  /** Keeps a few requests going, in bursts, until `isDone`. */
  async work(isDone: () => boolean): Promise<void> {
    const lane = async () => {
      while (!isDone()) {
        const range = randomRange(this.#random, this.#ranges);
        if (range) {
          this.#ranges.add(range);
          await randomRequest(this.#random, this.call, this.oracle, range);
          this.#ranges.delete(range);
        }
        await delay(this.#random.pick([0, 0, 0, 20, 2000]));
      }
    };
    await Promise.all([lane(), lane()]);
  }

  async disconnect(): Promise<void> {
    const connection = await this.#connection;
    this.#connection = undefined;
    if (connection && !connection.isBroken) await connection.close();
  }

  /** Starts again on another vlmcd, while its old self lives on. Returns what that old self does when it wakes. */
  async restartOn(vlmcd: string): Promise<() => Promise<void>> {
    const zombie = await this.#connection;
    this.#connection = this.#connect((this.vlmcd = vlmcd));
    zombie?.abandon();
    await this.call((device) => device.flush());
    return async () => {
      for (const { offset, length } of zombie ? WINDOWS : []) {
        const stale = zombie!.device.write(offset, Buffer.alloc(length, 0xbd), { durable: false });
        await expect(stale).rejects.toMatchObject({ code: "busy" });
      }
      await zombie?.close();
    };
  }

  /** A live migration, in which both ends have I/O for a while. */
  async migrateTo(vlmcd: string): Promise<void> {
    await this.call((device) => device.flush());
    const source = (await this.#connection)!;
    await this.#cluster.admin((admin) => admin.handover(this.name, vlmcd));
    const target = (this.#second = await this.#connect(vlmcd));
    await delay(this.#random.below(3000));
    [this.#connection, this.#second, this.vlmcd] = [Promise.resolve(target), undefined, vlmcd];
    await delay(10);
    await source.close();
  }
}
