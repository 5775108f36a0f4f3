import { readdirSync, rmSync } from "node:fs";
import { afterAll, afterEach, beforeAll, beforeEach, onTestFailed, onTestFinished } from "vitest";
import { Child, type ChildOptions } from "./child.ts";
import { Cluster, type ClusterOptions } from "./cluster.ts";
import { Server, type ServerOptions } from "./server.ts";
import type { Services } from "./services.ts";

/** A server, not yet started, that is disposed of when the current test ends. */
export function prepareServer(options: ServerOptions = {}): Server {
  const server = new Server(options);
  onTestFinished(() => server.dispose());
  onTestFailed(() => console.error(`The server's log:\n${server.child.stderr.slice(-4000)}`));
  return server;
}

/** A running server that is disposed of when the current test ends. */
export function startServer(options: ServerOptions = {}): Promise<Server> {
  return prepareServer(options).start();
}

/**
 * Gives each test of the current suite a server with no volumes and no files of other tests. It starts a new one
 * only after a test has failed or has ended the server.
 */
export function reuseServer(options: ServerOptions, use: (server: Server) => void): void {
  let server: Server | undefined;
  let ownFiles: string[];
  beforeEach(async () => {
    if (!server) {
      server = await new Server(options).start();
      ownFiles = readdirSync(server.scratch.directory);
    }
    use(server);
  });
  afterEach(async ({ task }) => {
    if (!server) return;
    const hasFailed = task.result?.state === "fail";
    if (hasFailed) console.error(`The server's log:\n${server.child.stderr.slice(-4000)}`);
    if (hasFailed || !server.child.isRunning) return server.dispose().finally(() => (server = undefined));
    for (const { name } of await server.api.list()) await server.api.remove(name);
    await server.api.gc();
    for (const name of readdirSync(server.scratch.directory))
      if (!ownFiles.includes(name)) rmSync(server.scratch.path(name), { recursive: true });
  });
  afterAll(() => server?.dispose());
}

/** A running cluster that is disposed of when the current test ends. */
export function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const cluster = new Cluster(options);
  onTestFinished(() => cluster.dispose());
  onTestFailed(() => console.error(cluster.logs()));
  return cluster.start();
}

/** Starts services once for all tests of the current suite, each of which finds them healthy. */
export function shareAmongTests<Shared extends Services & { start(): Promise<unknown> }>(
  services: Shared,
): Shared {
  beforeAll(async () => void (await services.start()));
  beforeEach(async () => {
    onTestFailed(() => console.error(services.logs()));
    await services.untilHealthy();
  });
  afterAll(() => services.dispose());
  return services;
}

/** A process that is killed when the current test ends. */
export function startChild(argv: readonly string[], options?: ChildOptions): Child {
  const child = new Child(argv, options);
  onTestFinished(async () => void (await child.kill()));
  return child;
}
