import { expect } from "vitest";
import type { Policy } from "../../../services/common/contracts/policy.ts";
import { CheckedDisk } from "../../support/checked-disk.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import type { Role, Services } from "../../support/services.ts";
import { MiB } from "../../support/units.ts";
import { connectThroughQemu, newClone } from "../process/disks.ts";

export const VOLUME_BYTES = 16 * MiB;

let volumeCount = 0;
let writerCount = 0;

/** A clone that QEMU's NBD client has open on vlmcd1, under the range oracle. */
export class Volume {
  readonly name: string;
  readonly disk: CheckedDisk;
  readonly #services: Services;

  static async open(services: Services, policy: Policy = {}): Promise<Volume> {
    const name = `disk${++volumeCount}`;
    const disk = await newClone(services, name, VOLUME_BYTES);
    await services.api.configure(name, policy, []);
    const first = disk.client;
    disk.client = await connectThroughQemu(services, name);
    await first.disconnect();
    await services.untilHealthy();
    return new Volume(services, name, disk);
  }

  private constructor(services: Services, name: string, disk: CheckedDisk) {
    this.#services = services;
    this.name = name;
    this.disk = disk;
  }

  /** The same data through a new client of a vlmcd. */
  async through(vlmcd: string): Promise<CheckedDisk> {
    const client = await this.#services.connect(this.name, this.#services.nbdOf(vlmcd));
    return new CheckedDisk(client, this.disk.oracle);
  }

  /** A writer that has been all over the volume, and now leaves most of it as evidence. */
  async startWriter(): Promise<RandomWriter> {
    const writer = new RandomWriter(this.disk, ++writerCount);
    await writer.progress(300);
    writer.confineTo(VOLUME_BYTES / 8);
    return writer;
  }

  /** Runs `event` under random writes. None may fail, and none that was answered may be missing. */
  async survives(event: (writer: RandomWriter) => Promise<unknown>): Promise<void> {
    const writer = await this.startWriter();
    await event(writer);
    await writer.progress(100);
    await writer.stop();
    await this.disk.check("process");
  }

  /** Where it is cached, once its mirror is filled. */
  async caches(): Promise<{ primary: string; mirror: string }> {
    const { cacheNode, mirrorNode } = await this.#services.untilMapped(this.name, { mirror: "ok" });
    return { primary: cacheNode, mirror: mirrorNode };
  }

  /** The service of a role that its I/O goes through. Call it while nothing writes. */
  async servedBy(role: Role): Promise<string> {
    const services = this.#services;
    if (role === "vlmcd") return (await services.untilMapped(this.name)).vlmcd;
    if (role === "cached")
      return (await services.untilMapped(this.name, { cacheMode: "writeback" })).cacheNode;
    return services.busiest(role, async () => {
      if (role === "mapperd") {
        // Each new client makes the vlmcd ask its mapperd.
        for (let count = 0; count < 20; count++) await (await services.connect(this.name)).disconnect();
      } else {
        await this.disk.fill(0, 2 * MiB);
        await this.disk.flush();
      }
    });
  }

  /** Checks what the store itself holds, which a cache that is right could hide. */
  async checkStore(disk = this.disk): Promise<void> {
    await disk.flush();
    await this.#services.api.configure(this.name, { cache: "off" }, []);
    await this.#services.untilMapped(this.name, { cacheMode: "off" });
    await disk.check("power");
    expect((await this.#services.api.fsck()).problems).toEqual([]);
  }

  /** Takes a snapshot, and gives a check of it for later. */
  async snapshot(name: string, api = this.#services.api): Promise<() => Promise<void>> {
    const pending = this.disk.oracle.snapshot();
    await api.snapshot(this.name, name);
    const oracle = pending.answered();
    return async () => {
      const client = await this.#services.connect(name);
      await new CheckedDisk(client, oracle).check("power");
      await client.disconnect();
    };
  }
}
