import { afterAll, beforeAll, describe } from "vitest";
import { Server, type ServerOptions } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";

/** Each transport and each cache mode. The cache is smaller than most tests' data. */
const SETUPS: Record<string, ServerOptions> = {
  "write-back over a Unix socket": { transport: "unix", cacheSize: "8M" },
  "write-back over TCP": { transport: "tcp", cacheSize: "8M" },
  "write-through over TCP": { transport: "tcp", cacheSize: "8M", cacheMode: "writethrough" },
  "no cache over a Unix socket": { transport: "unix", cacheSize: "0" },
};

export interface Setup {
  readonly server: Server;
  /** Creates a volume under a name that no other test of the suite has. */
  newVolume(sizeBytes: number): Promise<{ name: string; uri: string }>;
}

/** Runs a suite once for each setup. Its tests share one server. */
export function describeEachSetup(tools: string[], title: string, suite: (setup: Setup) => void): void {
  describeWith(tools, title, () => {
    describe.each(Object.entries(SETUPS))("%s", (_, options) => {
      let server: Server;
      let volumeCount = 0;
      beforeAll(() => (server = new Server(options)).start());
      afterAll(() => server.dispose());
      suite({
        get server() {
          return server;
        },
        async newVolume(sizeBytes) {
          const { name } = await server.api.create(`volume-${++volumeCount}`, sizeBytes);
          return { name, uri: server.uri(name) };
        },
      });
    });
  });
}
