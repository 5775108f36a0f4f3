import { closeSync, existsSync, writeFileSync } from "node:fs";
import { release } from "node:os";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { ExportFlag } from "../../common/contracts/nbd.ts";
import type { Logger } from "../../common/platform/log.ts";
import { type Attachment, type Driver, type Plan, WAITING_SECONDS_MAX } from "../driver.ts";
import { SECTOR_BYTES, attributePath, carriesId } from "../host/block-devices.ts";
import { runHelper } from "../host/helpers.ts";
import { takeDescriptor } from "../host/syscalls.ts";
import type { Session } from "../nbd/handshake.ts";
import { type Attributes, type Family, encode, findFamily, request, subscribe } from "./netlink.ts";

// From <linux/nbd-netlink.h>.
const Command = { connect: 1, disconnect: 2, reconfigure: 3 } as const;
const Attribute = {
  index: 1,
  sizeBytes: 2,
  blockBytes: 3,
  timeout: 4,
  serverFlags: 5,
  clientFlags: 6,
  sockets: 7,
  deadConnectionTimeout: 8,
  backendId: 10,
} as const;
const [SOCKET_ITEM, SOCKET_FD] = [1, 1];
const DISCONNECT_ON_CLOSE = 2;

/**
 * The kernel repeats a request that went to a former socket only when that request's timer fires. With NBD's
 * own timeout set, the timer also ends a connection that is merely slow. So that is off, and the block
 * layer's timer is made short.
 */
const REQUEUE_MS = 2000;
const USUAL_TIMER_MS = 30_000;
/** The keeper gives up first, if there is one. */
const KERNEL_WAITING_SECONDS = WAITING_SECONDS_MAX + 60;

const wholeSectors = (bytes: number): number => bytes - (bytes % SECTOR_BYTES);

/** Since 5.14 a device carries an id, without which it cannot be told from another's. */
function hasBackendIds(): boolean {
  const [major = 0, minor = 0] = release().split(".").map(parseFloat);
  return major > 5 || (major === 5 && minor >= 14);
}

/** The kernel's NBD driver. Its devices need a keeper only to reconnect. */
export class KernelDriver implements Driver {
  readonly kind = "kernel";
  readonly #family: Family;
  readonly #log: Logger;
  readonly #plans = new Map<number, Plan>();
  /** A link can die before the kernel has told us which device it belongs to. */
  readonly #deadUnclaimed = new Set<number>();

  private constructor(family: Family, log: Logger) {
    this.#family = family;
    this.#log = log;
    // The driver announces nothing but dead links.
    subscribe(family, (message) => this.#noteDeadLink(message?.get(Attribute.index)?.readUInt32LE()));
  }

  static async open(log: Logger, { mayLoadModule }: { mayLoadModule: boolean }): Promise<KernelDriver> {
    if (!hasBackendIds())
      throw new ArchipelagoError("unsupported", "the NBD driver is too old; run Linux 5.14");
    let family = await findFamily("nbd");
    if (!family && mayLoadModule) {
      await runHelper("modprobe", "nbd").catch(() => undefined);
      family = await findFamily("nbd");
    }
    if (family) return new KernelDriver(family, log);
    throw new ArchipelagoError(
      "unsupported",
      "the kernel's NBD driver is not there; load the module nbd and run in the host's network namespace",
    );
  }

  async attach(plan: Plan, session: Session, hold: (attachment: Attachment) => Promise<void>): Promise<void> {
    const reply = await this.#handOver(session, Command.connect, [
      encode.text(Attribute.backendId, plan.id),
      encode.u64(Attribute.sizeBytes, wholeSectors(session.sizeBytes)),
      encode.u64(Attribute.blockBytes, SECTOR_BYTES),
      encode.u64(Attribute.serverFlags, session.flags | (plan.readOnly ? ExportFlag.readOnly : 0)),
      encode.u64(Attribute.timeout, 0),
      encode.u64(Attribute.deadConnectionTimeout, KERNEL_WAITING_SECONDS),
    ]);
    await hold(this.adopt(plan, `nbd${reply.get(Attribute.index)!.readUInt32LE()}`));
  }

  adopt(plan: Plan, name: string): Attachment {
    const index = Number(name.slice("nbd".length));
    const target = [encode.u32(Attribute.index, index), encode.text(Attribute.backendId, plan.id)];
    const send = async (command: number, ...attributes: Buffer[]): Promise<void> =>
      void (await request(this.#family.id, command, [...target, ...attributes]));
    let isAbandoned = false;
    this.#plans.set(index, plan);
    this.#setTimer(name, REQUEUE_MS);
    if (this.#deadUnclaimed.delete(index)) plan.onBroken();
    return {
      name,
      // The kernel drops the new socket if the present one is alive after all.
      resume: async (session) => void (await this.#handOver(session, Command.reconfigure, target)),
      async abandon() {
        isAbandoned = true;
        // Unlike the other commands, this one does not check the id.
        if (carriesId(name, plan.id)) await send(Command.disconnect);
      },
      grow: (sizeBytes) =>
        send(Command.reconfigure, encode.u64(Attribute.sizeBytes, wholeSectors(sizeBytes))),
      async endOnLastClose(shouldEnd) {
        if (isAbandoned) return;
        await send(
          Command.reconfigure,
          encode.u64(Attribute.clientFlags, shouldEnd ? DISCONNECT_ON_CLOSE : 0),
        );
      },
      dispose: () => {
        if (this.#plans.get(index) !== plan) return;
        this.#plans.delete(index);
        // The timer would stay for the next user of this number.
        if (!existsSync(attributePath(name, "pid"))) this.#setTimer(name, USUAL_TIMER_MS);
      },
    };
  }

  async #handOver({ socket }: Session, command: number, attributes: Buffer[]): Promise<Attributes> {
    const fd = takeDescriptor(socket);
    const sockets = encode.nested(Attribute.sockets, encode.nested(SOCKET_ITEM, encode.u32(SOCKET_FD, fd)));
    return request(this.#family.id, command, [...attributes, sockets]).finally(() => closeSync(fd));
  }

  /** Without an index, it may be any. */
  #noteDeadLink(index: number | undefined): void {
    if (index === undefined) this.#plans.forEach((plan) => plan.onBroken());
    else if (this.#plans.has(index)) this.#plans.get(index)?.onBroken();
    else this.#deadUnclaimed.add(index);
  }

  #setTimer(name: string, milliseconds: number): void {
    try {
      writeFileSync(attributePath(name, "queue/io_timeout"), String(milliseconds));
    } catch (error) {
      this.#log.warn({ err: error }, "cannot write to /sys, so a server's restart may pause I/O for 30 s");
    }
  }
}
