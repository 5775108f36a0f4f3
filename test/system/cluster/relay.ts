// Passes connections from a Unix socket to a TCP address, which takes them into a network namespace.
// Usage: relay.ts PATH HOST PORT

import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";

const [path, host, port] = process.argv.slice(2);

createServer((near) => {
  const far = connect({ host, port: Number(port), noDelay: true });
  pipeline(near, far, near, () => [near, far].forEach((socket) => socket.destroy()));
}).listen(path, () => console.log("Ready"));
