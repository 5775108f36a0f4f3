import { afterAll, beforeAll, beforeEach, onTestFailed, onTestFinished } from "vitest";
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
