import type { Socket } from "node:net";
import koffi from "koffi";
import { systemError } from "../../common/platform/libc.ts";

const libc = koffi.load(null);

const calls = {
  mount: libc.func("int mount(const char *, const char *, const char *, unsigned long, const char *)"),
  umount2: libc.func("int umount2(const char *, int)"),
  ioctl: libc.func("int ioctl(int, unsigned long, void *)"),
  fcntl: libc.func("int fcntl(int, int, long)"),
  prctl: libc.func("int prctl(int, unsigned long, unsigned long, unsigned long, unsigned long)"),
  socket: libc.func("int socket(int, int, int)"),
  bind: libc.func("int bind(int, const void *, uint32_t)"),
  setsockopt: libc.func("int setsockopt(int, int, int, const void *, uint32_t)"),
};
type Name = keyof typeof calls;

const MS_NOSUID_NODEV_NOEXEC = 2 | 4 | 8;
const MNT_DETACH = 2;
const F_DUPFD_CLOEXEC = 1030;
const PR_SET_IO_FLUSHER = 57;
const AF_NETLINK = 16;
const SOCK_RAW_NONBLOCK_CLOEXEC = 3 | 0o4000 | 0o2000000;
const NETLINK_GENERIC = 16;
const SOL_NETLINK = 270;
const NETLINK_ADD_MEMBERSHIP = 1;

function call(name: Name, ...args: unknown[]): number {
  const result = calls[name](...args) as number;
  if (result < 0) throw systemError(name);
  return result;
}

/** For calls that may ask a FUSE server of this process, whose event loop must be free to answer. */
function callOffLoop(name: Name, ...args: unknown[]): Promise<number> {
  return new Promise((resolve, reject) => {
    calls[name].async(...args, (error: Error | null, result: number) => {
      if (error || result < 0) reject(error ?? systemError(name));
      else resolve(result);
    });
  });
}

export async function mount(type: string, directory: string, options: string): Promise<void> {
  await callOffLoop("mount", "archipelago", directory, type, MS_NOSUID_NODEV_NOEXEC, options);
}

/** The filesystem lives on, out of everyone's sight, while a file on it is open. */
export async function detachMount(directory: string): Promise<void> {
  await callOffLoop("umount2", directory, MNT_DETACH);
}

export function ioctl(fd: number, request: number, argument: Buffer | null = null): Promise<number> {
  return callOffLoop("ioctl", fd, request, argument);
}

/** Takes a connection out of Node's hands, which would otherwise go on reading from it. */
export function takeDescriptor(socket: Socket): number {
  try {
    return call("fcntl", (socket as { _handle?: { fd: number } })._handle?.fd ?? -1, F_DUPFD_CLOEXEC, 0);
  } finally {
    socket.destroy();
  }
}

/** Keeps this thread's allocations from waiting for write-back, which may be waiting for this thread. */
export function tryMarkAsIoFlusher(): boolean {
  return calls.prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) === 0;
}

/** A generic netlink socket that does not block on reads. With `group`, it hears that group's messages. */
export function openNetlink(group?: number): number {
  const fd = call("socket", AF_NETLINK, SOCK_RAW_NONBLOCK_CLOEXEC, NETLINK_GENERIC);
  const anyPort = Uint16Array.of(AF_NETLINK, 0, 0, 0, 0, 0);
  call("bind", fd, anyPort, anyPort.byteLength);
  if (group !== undefined)
    call("setsockopt", fd, SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, Int32Array.of(group), 4);
  return fd;
}
