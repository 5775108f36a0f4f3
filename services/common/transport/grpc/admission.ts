import type { Socket } from "node:net";
import { HandshakeFailure, acceptTls } from "../tls/handshake.ts";
import type { TlsIdentity } from "../tls/identity.ts";

/** What an HTTP/2 client opens with. A SETTINGS frame follows, whose header starts with its length. */
const MAGIC = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
const FRAME_HEADER_BYTES = 9;
const FRAME_BYTES_MAX = 16_384;
const TLS_HANDSHAKE_RECORD = 0x16;
/** An empty SETTINGS frame, by which a TLS client knows at once that there is no TLS here. */
const PLAINTEXT_GREETING = Buffer.of(0, 0, 0, 4, 0, 0, 0, 0, 0);

function isWholePreface(bytes: Buffer): boolean {
  if (bytes[0] === TLS_HANDSHAKE_RECORD) {
    throw new HandshakeFailure("the client uses TLS; give the --tls-* settings to both or to neither");
  }
  const hasHeader = bytes.length >= MAGIC.length + FRAME_HEADER_BYTES;
  const settingsBytes = hasHeader ? bytes.readUIntBE(MAGIC.length, 3) : 0;
  const start = bytes.subarray(0, MAGIC.length);
  if (!start.equals(MAGIC.subarray(0, start.length)) || settingsBytes > FRAME_BYTES_MAX) {
    throw new HandshakeFailure("the client does not speak gRPC; check its address");
  }
  return bytes.length >= MAGIC.length + FRAME_HEADER_BYTES + settingsBytes;
}

/** Leaves the preface to be read again. gRPC itself would wait for it for ever. */
function awaitPreface(socket: Socket): Promise<void> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const hungUp = (): void => reject(new HandshakeFailure("the client hung up", true));
    const received = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      try {
        if (!isWholePreface(bytes)) return;
        socket.pause().off("data", received).off("close", hungUp).unshift(bytes);
        resolve();
      } catch (error) {
        socket.off("data", received).write(PLAINTEXT_GREETING);
        reject(error);
      }
    };
    // A reset is a client's ordinary way to go, and "close" follows.
    socket.on("error", () => undefined);
    socket.on("data", received).on("close", hungUp);
  });
}

/** Takes a new connection through its handshakes. The caller destroys `socket` to cut them short, or if they fail. */
export async function admit(socket: Socket, tls: TlsIdentity | undefined): Promise<Socket> {
  const stream = tls ? await acceptTls(socket, tls, ["h2"]) : socket;
  await awaitPreface(stream);
  return stream;
}
