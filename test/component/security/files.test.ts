import { X509Certificate } from "node:crypto";
import { copyFileSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { Command } from "commander";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { certificateExpiry } from "../../../services/common/daemon/security.ts";
import { addFlags } from "../../../services/common/settings/sources.ts";
import { TlsIdentity } from "../../../services/common/transport/tls/identity.ts";
import {
  SERVE_SETTINGS,
  type ServeSettings,
  loadServeSettings,
} from "../../../services/launch/serve/settings.ts";
import { type TlsPaths, flagsOf } from "../../support/certificates.ts";
import { run } from "../../support/child.ts";
import { MountedSecret, expired, foreign, operator, recordingLog, scratch, service } from "./fixture.ts";

function load(args: readonly string[], environment: Record<string, string> = {}): ServeSettings {
  const command = new Command().exitOverride();
  const flags = addFlags(command, SERVE_SETTINGS);
  command.parse(["--log-level=silent", ...args], { from: "user" });
  return loadServeSettings({ flags, environment });
}

function fileWith(name: string, content: string): string {
  writeFileSync(scratch.path(name), content);
  return scratch.path(name);
}

const textOf = (path: string): string => readFileSync(path, "utf8");
const expiryOf = ({ cert }: TlsPaths): Date => new Date(new X509Certificate(textOf(cert)).validTo);

describe("the TLS settings", () => {
  it("come from flags, variables and the file", () => {
    const config = fileWith("tls.yaml", "tls-ca: cluster-ca/ca.pem\n");
    const settings = load(["--config", config, "--tls-cert", service.cert], {
      ARCHIPELAGO_TLS_KEY: service.key,
    });
    expect(settings).toMatchObject({ tlsCert: service.cert, tlsKey: service.key, tlsCa: service.ca });
    expect(certificateExpiry(settings)).toEqual(expiryOf(service));
    expect(certificateExpiry(load([]))).toBeUndefined();
  });

  it("are all three or none", () => {
    expect(() => load(["--tls-cert", service.cert])).toThrow("add --tls-key FILE and --tls-ca FILE");
    expect(() => load(["--nbd-tls", "require"])).toThrow(/NBD.*add --tls-cert/);
    expect(() => load(["--nbd-tls-ca", service.ca])).toThrow(/NBD.*add --tls-cert/);
  });

  it("take the place of --insecure, unless NBD may go without TLS", () => {
    const open = [...service.flags, "--api", "0.0.0.0:1", "--nbd", "0.0.0.0:2"];
    expect(load(open).insecure).toBe(false);
    for (const mode of ["allow", "off"]) {
      expect(() => load([...open, "--nbd-tls", mode])).toThrow(/^--nbd: .*--nbd-tls require.*--insecure/);
      expect(load([...open, "--nbd-tls", mode, "--insecure"]).nbdTls).toBe(mode);
    }
  });

  it("need a server name that the certificate carries", () => {
    const named = (name: string): ServeSettings => load([...service.flags, "--tls-server-name", name]);
    expect(named("localhost").tlsServerName).toBe("localhost");
    expect(() => named("other")).toThrow("does not carry the name other");
    expect(() => named("127.0.0.1")).toThrow(/--tls-server-name: .*not a DNS name/);
  });
});

describe("a start is refused", () => {
  const halfBundle = textOf(service.ca) + textOf(foreign.ca).slice(0, 200);

  it.each<[string, Partial<TlsPaths>, RegExp]>([
    ["a missing file", { key: scratch.path("absent.key") }, /absent\.key does not exist/],
    ["a directory", { ca: scratch.directory }, /is a directory/],
    ["an empty file", { ca: fileWith("empty.pem", "") }, /empty\.pem holds no certificate/],
    ["a certificate as the key", { key: service.cert }, /service\.pem holds no whole private key/],
    ["a bundle that is cut short", { ca: fileWith("half.pem", halfBundle) }, /half\.pem has a damaged/],
    ["another's key", { key: foreign.key }, /foreign\.key is not the key of .*service\.pem/],
    ["another's CA", { ca: foreign.ca }, /service\.pem is not signed by a valid CA in .*foreign-ca/],
    ["an expired certificate", expired, /expired\.pem expired on \d{4}-/],
    ["an expired CA", { ca: expired.cert }, /expired\.pem expired on/],
    ["a future certificate", service.authority.issue("future", { fromDays: 2 }), /is not valid before/],
    ["a client's certificate", operator, /lacks the extended key usage serverAuth/],
  ])("for %s", (_, changes, message) => {
    expect(() => load(flagsOf({ ...service, ...changes }))).toThrow(message);
  });

  it("for a key with a passphrase", async () => {
    const key = scratch.path("locked.key");
    await run("openssl", "pkey", "-in", service.key, "-aes128", "-passout", "pass:secret", "-out", key);
    expect(() => load(flagsOf({ ...service, key }))).toThrow("locked.key has a passphrase");
  });
});

describe("a reload", () => {
  const renewed = service.authority.issue("renewed", { toDays: 60 });

  function watched() {
    const secret = new MountedSecret(service);
    const identity = new TlsIdentity(secret, "service");
    const { log, logged } = recordingLog();
    const poll = async (count: number): Promise<Date> => {
      for (let done = 0; done < count; done++) await identity.refresh(log);
      return identity.material.expiry;
    };
    return { secret, poll, errors: () => logged.flatMap(({ error }) => error ?? []) };
  }

  it("follows a swapped link, once the files have settled", async () => {
    const { secret, poll } = watched();
    secret.update(renewed);
    expect(await poll(1)).toEqual(expiryOf(service));
    expect(await poll(1)).toEqual(expiryOf(renewed));
  });

  it("keeps the former set while the new one is incomplete, and says why once", async () => {
    const { secret, poll, errors } = watched();
    writeFileSync(secret.cert, textOf(renewed.cert).slice(0, 300));
    expect(await poll(4)).toEqual(expiryOf(service));
    copyFileSync(renewed.cert, secret.cert);
    expect(await poll(4)).toEqual(expiryOf(service));
    rmSync(secret.key);
    expect(await poll(4)).toEqual(expiryOf(service));
    copyFileSync(renewed.key, secret.key);
    expect(await poll(2)).toEqual(expiryOf(renewed));
    expect(errors()).toEqual(
      ["half-written", "is not the key", "does not exist"].map((text) => expect.stringContaining(text)),
    );
  });

  it("reports a certificate that expires while it is in use", async () => {
    const { poll, errors } = watched();
    vi.useFakeTimers({ toFake: ["Date"], now: expiryOf(service).getTime() + 1 });
    onTestFinished(() => void vi.useRealTimers());
    await poll(3);
    expect(errors()).toEqual([expect.stringContaining("expired on")]);
  });
});
