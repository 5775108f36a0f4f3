import { blockerResponder } from "../../services/blocker/assembly.ts";
import type { FileBlocker } from "../../services/blocker/file/file-blocker.ts";
import { assembleShard } from "../../services/cached/assembly.ts";
import { FLASH_POLICIES } from "../../services/cached/flash/block-store.ts";
import type { PoolGeometry } from "../../services/cached/pool/pool.ts";
import type { Admin } from "../../services/common/contracts/admin.ts";
import { delay } from "../../services/common/platform/concurrency.ts";
import { createLogger, silentLogger } from "../../services/common/platform/log.ts";
import { FailoverStore } from "../../services/common/transport/clients/failover-store.ts";
import { connectStores, type Membership } from "../../services/common/transport/clients/membership.ts";
import {
  CACHE_STREAM,
  HOST_STREAM,
  MAPPER_STREAM,
  STORE_STREAM,
} from "../../services/common/transport/clients/stream-codecs.ts";
import { makeLocalHost } from "../../services/launch/joins/mapperd.ts";
import { assembleMapperd } from "../../services/mapperd/assembly.ts";
import { assembleSynapse } from "../../services/synapse/assembly.ts";
import { assembleVlmcd } from "../../services/vlmcd/assembly.ts";
import type { VolumeServer } from "../../services/vlmcd/volume-server.ts";
import type { Random } from "../support/random.ts";
import { SimNetwork, type SimProcess } from "./network.ts";
import { schedule } from "./scheduler.ts";
import { blockerOn } from "./sim-blocker.ts";
import { SimDisk, SimFilesystem } from "./sim-disk.ts";
import { SimFlash, tierOn } from "./sim-flash.ts";
import { SimPool } from "./sim-pool.ts";

export const ROLES = {
  blocker: ["blocker1", "blocker2"],
  synapse: ["synapse1", "synapse2"],
  // A cached goes by its node's name. vlmcd1 runs on node1, and vlmcd2 on node2.
  cached: ["node1", "node2", "node3"],
  mapperd: ["mapperd1", "mapperd2"],
  vlmcd: ["vlmcd1", "vlmcd2"],
} as const;
export const PROCESS_NAMES = Object.values(ROLES).flat();

const FLASH_BYTES = 1024 * 1024;

/** A process that has started, with what the outside can call on it. */
export interface Running<Service> {
  readonly process: SimProcess;
  readonly service: Service;
  /** Resolves when it is killed. */
  readonly death: Promise<void>;
}

/** The real services, joined by a network, a disk and a clock that one seed controls. */
export class SimCluster {
  readonly network: SimNetwork;
  readonly filesystem = new SimFilesystem();
  readonly vlmcds = new Map<string, Running<VolumeServer>>();
  readonly mapperds = new Map<string, Running<Admin>>();
  /** Of the vlmcds that start from now on. */
  bootId = "boot";
  readonly #random: Random;
  readonly #geometry: PoolGeometry;
  readonly #pools = new Map<string, SimPool>();
  readonly #flashes = new Map<string, SimFlash>();
  readonly #blockers = new Map<string, FileBlocker>();
  readonly #onDeath = new Map<SimProcess, (() => unknown)[]>();

  constructor(random: Random, geometry: PoolGeometry) {
    this.#random = random;
    this.#geometry = geometry;
    this.network = new SimNetwork(random);
  }

  async run<T>(work: Promise<T>): Promise<T> {
    return (await schedule(work, {
      random: this.#random,
      step: () => this.network.step(),
      skipsMs: [1, 10, 50, 250],
    })) as T;
  }

  async startAll(): Promise<void> {
    for (const names of Object.values(ROLES)) await Promise.all(names.map((name) => this.start(name)));
    await this.untilHealthy();
  }

  #membership(process: SimProcess): Membership {
    const { network } = this;
    return {
      blockers: ROLES.blocker.map((name) => network.endpoint(process, name, STORE_STREAM)),
      synapses: ROLES.synapse.map((name) => network.endpoint(process, name, STORE_STREAM)),
      caches: ROLES.cached.map((name) => ({
        name,
        endpointOf: () => network.endpoint(process, name, CACHE_STREAM),
      })),
      mapperds: ROLES.mapperd.map((name) => network.endpoint(process, name, MAPPER_STREAM)),
      vlmcds: ROLES.vlmcd.map((name) => network.endpoint(process, name, HOST_STREAM)),
    };
  }

  async start(name: string): Promise<void> {
    const process = this.network.spawn(name);
    const members = this.#membership(process);
    // SIM_LOG=debug shows what the services of a replayed seed say.
    const level = globalThis.process.env.SIM_LOG;
    const log = level ? createLogger(level).child({ name }) : silentLogger;
    const onDeath: (() => unknown)[] = [];
    this.#onDeath.set(process, onDeath);
    const death = new Promise<void>((resolve) => onDeath.push(resolve));
    const listen = (started: { responder: { accept: unknown }; close?(): unknown }) => {
      process.accept = started.responder.accept as SimProcess["accept"];
      onDeath.push(() => started.close?.());
    };

    if (name.startsWith("blocker")) {
      const store = await blockerOn(
        new SimDisk(this.filesystem, this.#random),
        (step) => process.isAlive && process.diskSteps.push(step),
      );
      this.#blockers.set(name, store);
      listen({ responder: blockerResponder(store, log) });
    } else if (name.startsWith("synapse")) {
      listen(await assembleSynapse(members, log));
    } else if (name.startsWith("node")) {
      const pool = this.#pools.get(name) ?? SimPool.create(this.#geometry);
      this.#pools.set(name, pool);
      onDeath.push(() => this.#pools.set(name, pool.copy()));
      const synapses = connectStores(members.synapses, log);
      const store = new FailoverStore(synapses);
      const device = this.#flashes.get(name) ?? new SimFlash(FLASH_BYTES);
      this.#flashes.set(name, device);
      device.defer = (step) => process.isAlive && process.diskSteps.push(step);
      const flash = await tierOn(store, [device], this.#random.pick(FLASH_POLICIES), {}, this.#random);
      onDeath.push(() => flash.parts.forEach(({ medium }) => medium.close()));
      listen(
        assembleShard({
          store,
          flash,
          node: name,
          shardCount: 1,
          pool,
          synapses,
          members,
          dirtyAgeMs: 20_000,
          log,
        }),
      );
    } else if (name.startsWith("mapperd")) {
      const mapperd = await assembleMapperd({
        makeLocalHost,
        name,
        synapses: connectStores(members.synapses, log),
        members,
        gcIntervalMs: 60_000,
        log,
      });
      listen(mapperd);
      this.mapperds.set(name, { process, service: mapperd.admin, death });
    } else {
      const defaults = { cache: "writeback", mirror: true } as const;
      const vlmcd = await assembleVlmcd(
        { name, node: name.replace("vlmcd", "node"), bootId: this.bootId, defaults, log },
        members,
      );
      listen(vlmcd);
      this.vlmcds.set(name, { process, service: vlmcd.volumes, death });
    }
  }

  kill(name: string, { losePool = false } = {}): void {
    const process = this.network.processes.get(name)!;
    this.network.kill(process);
    this.vlmcds.delete(name);
    this.mapperds.delete(name);
    for (const step of this.#onDeath.get(process)!) step();
    this.#onDeath.delete(process);
    if (losePool) this.#pools.delete(name);
  }

  blockerWrites(): Record<string, number> {
    return Object.fromEntries([...this.#blockers].map(([name, blocker]) => [name, blocker.stats().writes]));
  }

  /** Through a mapperd that is running now. The call fails if that is killed. */
  admin<T>(call: (admin: Admin) => Promise<T>): Promise<T> {
    const { service, death } = this.#random.pick([...this.mapperds.values()]);
    const killed = death.then(() =>
      Promise.reject(Object.assign(new Error("killed"), { code: "unavailable" })),
    );
    return Promise.race([call(service), killed]);
  }

  /** Until every service is up and every volume that wants a mirror has it, so that the next fault is the only one. */
  async untilHealthy(): Promise<void> {
    const isHealthy = async ({ service }: Running<Admin>) =>
      (await service.status()).every(({ state }) => state !== "down") &&
      (await service.mappings()).every(
        ({ role, mirror, clients }) =>
          role === "superseded" || (clients > 0 && ["ok", "off"].includes(mirror)),
      );
    do await delay(300);
    while (!(await Promise.all([...this.mapperds.values()].map(isHealthy))).every(Boolean));
  }
}
