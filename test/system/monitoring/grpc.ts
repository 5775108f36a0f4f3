import { join } from "node:path";
import { credentials, makeGenericClientConstructor } from "@grpc/grpc-js";
import { service as healthService } from "grpc-health-check";
import { onTestFinished } from "vitest";
import { run } from "../../support/child.ts";
import { CHECKOUT } from "../../support/server.ts";

const HealthClient = makeGenericClientConstructor(healthService, "Health");

function healthClient(address: string) {
  const client = new HealthClient(address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => client.close());
  return client;
}

export function checkHealth(address: string, service = ""): Promise<{ status: string; reason?: string }> {
  return new Promise((resolve, reject) => {
    let reason: string | undefined;
    healthClient(address)
      .Check({ service }, (error, answer) => (error ? reject(error) : resolve({ ...answer, reason })))
      .on("metadata", (headers) => ([reason] = headers.get("archipelago-not-ready")));
  });
}

/** The array grows with each status that the server sends. */
export function watchHealth(address: string): string[] {
  const statuses: string[] = [];
  const stream = healthClient(address).Watch({ service: "" });
  stream.on("data", ({ status }) => statuses.push(status)).on("error", () => undefined);
  onTestFinished(() => stream.cancel());
  return statuses;
}

/** A client that shares no code with the server, and knows only what reflection tells it. */
export function bufCurl(unixAddress: string, path: string, ...flags: string[]): Promise<string> {
  return run(
    ...[join(CHECKOUT, "node_modules/.bin/buf"), "curl", "--protocol", "grpc", "--http2-prior-knowledge"],
    ...["--unix-socket", unixAddress.slice("unix:".length), ...flags, `http://localhost${path}`],
  );
}

/** By way of their methods, so that the client has to accept each description. */
export async function servicesAt(unixAddress: string, ...flags: string[]): Promise<string[]> {
  const methods = (await bufCurl(unixAddress, "", "--list-methods", ...flags)).trim().split("\n");
  return [...new Set(methods.map((method) => method.split("/")[0]))];
}
