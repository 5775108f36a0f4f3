import { closeSync, readSync, write } from "node:fs";
import { getSystemErrorName, promisify } from "node:util";
import { errnoOf } from "../../common/contracts/errors.ts";
import { watchReadable } from "../../common/platform/libc.ts";
import { openNetlink } from "../host/syscalls.ts";

// Generic netlink, from <linux/netlink.h> and <linux/genetlink.h>, on a little-endian machine.

export type Attributes = ReadonlyMap<number, Buffer>;

export interface Family {
  readonly id: number;
  /** Its first multicast group. */
  readonly group: number;
}

const HEADER_BYTES = 16;
const GENERIC_HEADER_BYTES = 4;
const REQUEST_WITH_ACK = 1 | 4;
const TYPE_ACK = 2;
const NESTED = 0x8000;
const Control = { family: 0x10, getFamily: 3, id: 1, name: 2, groups: 7, groupId: 2 } as const;

const aligned = (bytes: number): number => (bytes + 3) & ~3;

function attribute(type: number, value: Uint8Array): Buffer {
  const bytes = Buffer.alloc(aligned(4 + value.length));
  bytes.writeUInt16LE(4 + value.length, 0);
  bytes.writeUInt16LE(type, 2);
  bytes.set(value, 4);
  return bytes;
}

export const encode = {
  u32: (type: number, value: number): Buffer => attribute(type, Buffer.from(Uint32Array.of(value).buffer)),
  u64: (type: number, value: number): Buffer =>
    attribute(type, Buffer.from(BigUint64Array.of(BigInt(value)).buffer)),
  text: (type: number, value: string): Buffer => attribute(type, Buffer.from(`${value}\0`)),
  nested: (type: number, inner: Buffer): Buffer => attribute(type | NESTED, inner),
};

function decode(bytes: Buffer): Attributes {
  const attributes = new Map<number, Buffer>();
  for (let at = 0; at + 4 <= bytes.length; at += aligned(Math.max(4, bytes.readUInt16LE(at))))
    attributes.set(bytes.readUInt16LE(at + 2) & ~NESTED, bytes.subarray(at + 4, at + bytes.readUInt16LE(at)));
  return attributes;
}

/** The kernel sends each of these messages in a datagram of its own. */
function receive(fd: number): Buffer {
  const message = Buffer.alloc(8192);
  return message.subarray(0, readSync(fd, message));
}

function attributesOf(message: Buffer): Attributes {
  return decode(message.subarray(HEADER_BYTES + GENERIC_HEADER_BYTES));
}

/** Gives the attributes of the reply, if there is one. Fails like a system call. */
export async function request(family: number, command: number, attributes: Buffer[]): Promise<Attributes> {
  const message = Buffer.concat([Buffer.alloc(HEADER_BYTES), Buffer.of(command, 1, 0, 0), ...attributes]);
  message.writeUInt32LE(message.length, 0);
  message.writeUInt16LE(family, 4);
  message.writeUInt16LE(REQUEST_WITH_ACK, 6);
  const fd = openNetlink();
  try {
    // The kernel carries the command out within this call, and has answered when it returns.
    await promisify(write)(fd, message);
    let [reply, next]: [Attributes, Buffer] = [new Map(), receive(fd)];
    while (next.readUInt16LE(4) !== TYPE_ACK) [reply, next] = [attributesOf(next), receive(fd)];
    const status = next.readInt32LE(HEADER_BYTES);
    if (status === 0) return reply;
    const code = getSystemErrorName(status);
    throw Object.assign(new Error(`the kernel refused with ${code}; dmesg may say why`), { code });
  } finally {
    closeSync(fd);
  }
}

export async function findFamily(name: string): Promise<Family | undefined> {
  try {
    const reply = await request(Control.family, Control.getFamily, [encode.text(Control.name, name)]);
    const [group] = decode(reply.get(Control.groups)!).values();
    return {
      id: reply.get(Control.id)!.readUInt16LE(),
      group: decode(group!).get(Control.groupId)!.readUInt32LE(),
    };
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** Listens for as long as the process lives. `onMessage` gets nothing in place of messages that were lost. */
export function subscribe({ group }: Family, onMessage: (attributes?: Attributes) => void): void {
  const fd = openNetlink(group);
  watchReadable(fd, () => {
    try {
      onMessage(attributesOf(receive(fd)));
    } catch (error) {
      if (errnoOf(error) !== "EAGAIN") onMessage();
    }
  });
}
