import { connect } from "node:net";
import { createInterface } from "node:readline";

/** The flags that give a QEMU a QMP socket. */
export function monitorFlags(path: string): string[] {
  return ["-qmp", `unix:${path},server=on,wait=off`];
}

/** Runs one QMP command on a connection of its own, and gives its result. */
export async function askMonitor(path: string, execute: string, parameters = {}) {
  const socket = connect(path);
  socket.write(JSON.stringify({ execute: "qmp_capabilities" }));
  socket.write(JSON.stringify({ execute, arguments: parameters, id: "asked" }));
  try {
    for await (const line of createInterface({ input: socket })) {
      const reply = JSON.parse(line);
      if (reply.error) throw new Error(`QEMU refused ${execute}: ${reply.error.desc}`);
      if (reply.id === "asked") return reply.return;
    }
    throw new Error(`QEMU did not answer ${execute}`);
  } finally {
    socket.destroy();
  }
}
