import { mkdirSync, mkdtempSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { pino } from "pino";
import { afterAll } from "vitest";
import type { Logger } from "../../../services/common/platform/log.ts";
import { Authority, type TlsPaths, makeCertificates } from "../../support/certificates.ts";
import { Scratch } from "../../support/scratch.ts";

export const scratch = new Scratch();
afterAll(() => scratch.remove());

export const service = makeCertificates(scratch.directory);
export const operator = service.authority.issue("operator", { usage: "clientAuth" });
export const expired = service.authority.issue("expired", { fromDays: -9, toDays: -2 });
export const foreignAuthority = new Authority(scratch.directory, "foreign-ca");
export const foreign = foreignAuthority.issue("foreign");

/** For Node's TLS client, which unlike the product's will present any certificate, or none. */
export function nodeOptions(client: Omit<TlsPaths, "ca"> | undefined, ca = service.ca): ConnectionOptions {
  const own = client && { cert: readFileSync(client.cert), key: readFileSync(client.key) };
  return { ...own, ca: readFileSync(ca), servername: "archipelago" };
}

export function recordingLog(): { log: Logger; logged: Record<string, unknown>[] } {
  const logged: Record<string, unknown>[] = [];
  return { log: pino({}, { write: (line) => logged.push(JSON.parse(line)) }), logged };
}

/** Files as Kubernetes mounts a Secret: links through one link, which an update swaps. */
export class MountedSecret implements TlsPaths {
  readonly #directory = mkdtempSync(scratch.path("secret-"));
  readonly cert = join(this.#directory, "tls.crt");
  readonly key = join(this.#directory, "tls.key");
  readonly ca = join(this.#directory, "ca.crt");
  #version = 0;

  constructor(first: TlsPaths) {
    this.update(first);
    for (const name of ["tls.crt", "tls.key", "ca.crt"])
      symlinkSync(join("..data", name), join(this.#directory, name));
  }

  update({ cert, key, ca }: TlsPaths, authorities = [ca]): void {
    const version = join(this.#directory, `..${++this.#version}`);
    mkdirSync(version);
    for (const [name, sources] of Object.entries({
      "tls.crt": [cert],
      "tls.key": [key],
      "ca.crt": authorities,
    })) {
      writeFileSync(join(version, name), sources.map((source) => readFileSync(source)).join(""));
    }
    symlinkSync(version, join(this.#directory, "..next"));
    renameSync(join(this.#directory, "..next"), join(this.#directory, "..data"));
  }
}
