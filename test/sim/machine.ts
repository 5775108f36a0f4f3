import type { FlashPolicy } from "../../services/cached/flash/block-store.ts";
import type { FlashTier } from "../../services/cached/flash/flash-tier.ts";
import type { PoolGeometry } from "../../services/cached/pool/pool.ts";
import { repeat } from "../../services/common/platform/concurrency.ts";
import { silentLogger } from "../../services/common/platform/log.ts";
import { type Stack, startStack } from "../../services/launch/serve/stack.ts";
import { Catalog } from "../../services/mapperd/catalog/catalog.ts";
import type { Random } from "../support/random.ts";
import { clock } from "./clock.ts";
import { schedule } from "./scheduler.ts";
import { blockerOn } from "./sim-blocker.ts";
import { SimDisk, SimFilesystem, systemError } from "./sim-disk.ts";
import { SimFlash, tierOn } from "./sim-flash.ts";
import { SimPool } from "./sim-pool.ts";

export type CacheMode = "writeback" | "writethrough" | "off";

/** Calls after which a crash leaves something new behind. */
const CHANGING_CALLS = new Set([
  "write",
  "punch",
  "resize",
  "sync",
  "syncDirectory",
  "rename",
  "link",
  "remove",
]);
const FAILING_CALLS = new Set(["write", "sync", "read", "punch"]);

/** The whole of `serve` below its sockets, on a disk, a pool and a clock that one seed controls. */
export class Machine {
  readonly filesystem = new SimFilesystem();
  stack!: Stack;
  tier: FlashTier | undefined;
  /** The share of file calls that fail with EIO. */
  errorRate = 0;
  /** Whether the process that was started last is still running. */
  alive = false;
  readonly #random: Random;
  readonly #mode: CacheMode;
  readonly #geometry: PoolGeometry;
  readonly #flashPolicy: FlashPolicy | undefined;
  readonly #flash: SimFlash;
  #pool: SimPool | undefined;
  #disk!: SimDisk;
  #steps: (() => void)[] = [];
  #bootCount = 0;
  #eventsLeft = Infinity;

  constructor(random: Random, mode: CacheMode, geometry: PoolGeometry, flashPolicy?: FlashPolicy) {
    this.#flashPolicy = flashPolicy;
    this.#flash = new SimFlash(640 * 1024, random.pick([512, 4096]));
    this.#random = random;
    this.#mode = mode;
    this.#geometry = geometry;
  }

  /** Starts the process, which may die before it is up. */
  async start(): Promise<void> {
    clock.clearAll();
    const steps: (() => void)[] = (this.#steps = []);
    const disk = (this.#disk = new SimDisk(this.filesystem, this.#random));
    const pool = this.#mode === "off" ? undefined : (this.#pool ??= SimPool.create(this.#geometry));
    let mending = false;
    disk.before = (call) => {
      // A process that dies between a failed sync and the two calls that mend the header is not simulated.
      if (mending) return void (mending = call === "read");
      if (CHANGING_CALLS.has(call)) this.#countEvent(1);
      if (!this.alive) throw systemError("EKILLED");
      if (!FAILING_CALLS.has(call) || !this.#random.chance(this.errorRate)) return;
      mending = call === "sync";
      throw systemError("EIO");
    };
    if (pool) pool.before = () => this.#countEvent(1 / 16);
    this.#flash.defer = (step) => steps.push(step);
    this.#flash.before = (call) => {
      if (call !== "read") this.#countEvent(1 / 4);
      if (!this.alive || this.#random.chance(this.errorRate)) throw systemError("EIO");
    };
    this.alive = true;

    const boot = async () => {
      const store = await blockerOn(disk, (step) => steps.push(step));
      const mode = this.#mode === "writethrough" ? "writethrough" : "writeback";
      const policy = this.#flashPolicy;
      const flash = (this.tier = policy && (await tierOn(store, [this.#flash], policy, {}, this.#random)));
      // Far more often than the tier would.
      if (flash)
        repeat(
          300,
          () => flash.parts[0].save(),
          () => {},
        );
      this.stack = await startStack({
        store,
        catalog: await Catalog.open(store),
        cache: pool && { pool, mode, flash, dirtyAgeMs: 2000 },
        bootId: `boot ${this.#bootCount}`,
        gcIntervalMs: 5000,
        log: silentLogger,
      });
    };
    await this.run(boot());
  }

  /** Kills the process just before one of its next `count` changes to the disk or the pool. */
  killWithin(count: number): void {
    this.#eventsLeft = this.#random.below(count * 16) / 16;
  }

  #countEvent(weight: number): void {
    if (this.alive && (this.#eventsLeft -= weight) < 0) this.kill();
  }

  kill(): void {
    if (!this.alive) return;
    this.alive = false;
    this.#eventsLeft = Infinity;
    if (this.#pool) this.#pool.before = () => {};
    this.#pool = this.#pool?.copy();
    this.#disk.releaseLocks();
  }

  losePool(): void {
    this.#pool = undefined;
  }

  losePower(): void {
    this.filesystem.losePower(this.#random);
    this.#flash.losePower(this.#random);
    this.losePool();
    this.#bootCount++;
  }

  /** Runs the process in a random order until `work` is done, or gives `undefined` if it dies first. */
  run<T>(work: Promise<T>): Promise<T | undefined> {
    const step = () =>
      this.#steps.length > 0 && (this.#steps.splice(this.#random.below(this.#steps.length), 1)[0](), true);
    return schedule(work, {
      random: this.#random,
      step,
      isOver: () => !this.alive,
      skipsMs: [10, 10, 100, 1000],
    });
  }
}
