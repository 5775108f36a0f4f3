import { onTestFailed, onTestFinished } from "vitest";
import { Child, type ChildOptions } from "./child.ts";
import { Server, type ServerOptions } from "./server.ts";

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

/** A process that is killed when the current test ends. */
export function startChild(argv: readonly string[], options?: ChildOptions): Child {
  const child = new Child(argv, options);
  onTestFinished(async () => void (await child.kill()));
  return child;
}
