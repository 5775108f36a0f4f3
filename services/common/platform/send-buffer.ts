import type { Socket } from "node:net";
import koffi from "koffi";

const setsockopt: (fd: number, level: number, name: number, value: Int32Array, bytes: number) => number =
  koffi.load(null).func("int setsockopt(int, int, int, const void *, uint32_t)");

const SOL_SOCKET = 1;
const SO_SNDBUF = 7;
/** Linux doubles it, which makes it what a TCP socket grows to by itself. */
const SEND_BUFFER_BYTES = Int32Array.of(2 * 1024 * 1024);

/**
 * A Unix socket holds about 200 KiB, so a long message would cost both ends a wake-up for each such
 * piece. Only speed depends on this: `net.core.wmem_max` may grant less, and a failure is ignored.
 */
export function widenSendBuffer(socket: Socket): void {
  const fd = (socket as { _handle?: { fd: number } })._handle?.fd;
  // TCP tunes its own buffer, unless one is set.
  if (fd === undefined || socket.remoteAddress !== undefined) return;
  setsockopt(fd, SOL_SOCKET, SO_SNDBUF, SEND_BUFFER_BYTES, SEND_BUFFER_BYTES.byteLength);
}
