import { createHash } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, type Socket, connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { formatAddress } from "../../../services/common/contracts/address.ts";
import type { Files } from "../../../services/common/contracts/files.ts";
import { Readings } from "../../../services/common/monitoring/readings.ts";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { Gateway, type GatewayOptions } from "../../../services/gateway/gateway.ts";
import { KEYS, SwiftClient } from "../../support/gateway.ts";
import { until } from "../../support/wait.ts";
import { simulatedStore, stackOn } from "../engine/harness.ts";

export function md5(data: string | Buffer): string {
  return createHash("md5").update(data).digest("hex");
}

/** Text as Node's HTTP client takes and gives a header's UTF-8. */
export function onWire(text: string): string {
  return Buffer.from(text).toString("latin1");
}

/** Names that a careless server would normalise, split, trim or decode twice. */
export const AWKWARD_NAMES = [
  ...[".", "..", "../other/x", "a/../b", "/lead", "a//b", "dir/", "/"],
  ...["100%", "%2e%2e", "%41", "a+b", "a b", " pad ", "q?x=1&y#z", "back\\slash", '<a href="x">&\''],
  ...[
    "line\nbreak",
    "cr\r",
    "tab\t",
    "nul\0",
    "\uFEFFbom",
    "caf\u00E9",
    "cafe\u0301",
    "Ελλάδα",
    "\uFFFD",
    "🏝️",
  ],
  ...["__proto__", "é".repeat(512)],
];

export function inByteOrder(names: readonly string[]): string[] {
  return names.toSorted((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
}

export async function listedNames(client: SwiftClient, path: string, query = ""): Promise<string[]> {
  const rows = JSON.parse((await client.succeed("GET", `${path}?format=json&${query}`)).text);
  return rows.map(({ name, subdir }) => name ?? subdir);
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

export interface RawConnection {
  readonly socket: Socket;
  readonly received: () => string;
  readonly closed: Promise<unknown>;
}

export async function connectRaw({ origin }: SwiftClient): Promise<RawConnection> {
  const socket = connect(Number(new URL(origin).port), "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => void socket.destroy());
  let text = "";
  socket.setEncoding("latin1").on("data", (piece) => (text += piece));
  const closed = new Promise((resolve) => socket.once("close", resolve));
  await once(socket, "connect");
  return { socket, received: () => text, closed };
}

export function headOf(
  { account, token }: SwiftClient,
  method: string,
  path: string,
  ...headers: string[]
): string {
  const lines = [`${method} /v1/AUTH_${account}/${path} HTTP/1.1`, "Host: test", `X-Auth-Token: ${token}`];
  return [...lines, ...headers, "", ""].join("\r\n");
}

export interface Running {
  readonly gateway: Gateway;
  readonly files: Files;
  /** Of two accounts. Each has an empty container "c". */
  readonly ann: SwiftClient;
  readonly bob: SwiftClient;
  /** Waits until a metric's series add up to `value`. */
  readonly untilMetric: (name: string, value: number) => Promise<unknown>;
}

/** A gateway in this process, over the real store on a simulated disk, until the current test ends. */
export async function startGateway(options: Partial<GatewayOptions> = {}): Promise<Running> {
  const stack = await stackOn(await simulatedStore());
  const { files } = stack;
  const credentials = new Map(Object.entries(KEYS));
  const gateway = new Gateway({
    files,
    credentials: () => credentials,
    transfersMax: 8,
    log: silentLogger,
    ...options,
  });
  onTestFinished(() => gateway.close().then(() => stack.close()));
  const address = await gateway.listen({ kind: "tcp", host: "127.0.0.1", port: 0 });
  const anyone = new SwiftClient(`http://${formatAddress(address)}`);
  const [ann, bob] = [await anyone.logIn("alpha:ann"), await anyone.logIn("beta:bob")];
  for (const client of [ann, bob]) await client.succeed("PUT", "c");
  const untilMetric = (name: string, value: number) =>
    until(`${name} to be ${value}`, () => {
      const readings = new Readings();
      gateway.collect(readings);
      const series = readings.all().filter(({ metric }) => metric === name);
      return series.reduce((sum, reading) => sum + reading.value, 0) === value;
    });
  return { gateway, files, ann, bob, untilMetric };
}
