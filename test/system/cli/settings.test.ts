import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { Command } from "commander";
import { afterAll, describe, expect, it } from "vitest";
import { addFlags } from "../../../services/common/settings/sources.ts";
import {
  SERVE_SETTINGS,
  type ServeSettings,
  loadServeSettings,
} from "../../../services/launch/serve/settings.ts";
import { Scratch } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/server.ts";
import { GiB, MiB } from "../../support/units.ts";

const scratch = new Scratch();
afterAll(() => scratch.remove());

function load(args: string[], environment: Record<string, string> = {}): ServeSettings {
  const command = new Command().exitOverride();
  const flags = addFlags(command, SERVE_SETTINGS);
  command.parse(args, { from: "user" });
  return loadServeSettings({ flags, environment });
}

function fileWith(content: string | Buffer, name = "settings.yaml"): string {
  writeFileSync(scratch.path(name), content);
  return scratch.path(name);
}

function loadFile(content: string | Buffer): ServeSettings {
  return load(["--config", fileWith(content)]);
}

describe("the sources of settings", () => {
  it("fall back to loopback and a 1 GiB write-back cache", () => {
    expect(load([])).toEqual({
      data: resolve("data"),
      nbd: { kind: "tcp", host: "127.0.0.1", port: 10809 },
      api: { kind: "tcp", host: "127.0.0.1", port: 10810 },
      cacheSize: GiB,
      cacheMode: "writeback",
      cacheDir: "/dev/shm",
      cachePolicy: "s3fifo",
      flashPolicy: "log",
      cacheObjects: undefined,
      keepCache: true,
      dirtyAgeSeconds: 30,
      gcIntervalSeconds: 600,
      tlsServerName: "archipelago",
      insecure: false,
      logLevel: "info",
    });
  });

  it("rank flags over variables over the file", () => {
    const environment = {
      ARCHIPELAGO_CONFIG: fileWith("cache-size: 8\ndirty-age: 1\ngc-interval: 1\ncache-objects: 16\n"),
      ARCHIPELAGO_CACHE_SIZE: "16M",
      ARCHIPELAGO_DIRTY_AGE: "2.5",
      ARCHIPELAGO_CACHE_OBJECTS: "",
    };
    expect(load(["--cache-size", "32M"], environment)).toMatchObject({
      cacheSize: 32 * MiB,
      dirtyAgeSeconds: 2.5,
      gcIntervalSeconds: 1,
      cacheObjects: 16,
    });
  });

  it("turn a switch on and off from anywhere", () => {
    expect(load(["--no-keep-cache"]).keepCache).toBe(false);
    expect(load([], { ARCHIPELAGO_KEEP_CACHE: "0" }).keepCache).toBe(false);
    expect(load(["--keep-cache"], { ARCHIPELAGO_KEEP_CACHE: "false" }).keepCache).toBe(true);
    expect(loadFile("keep-cache: No\ninsecure: True")).toMatchObject({ keepCache: false, insecure: true });
  });

  it("are all documented", () => {
    const page = readFileSync(join(CHECKOUT, "docs", "reference", "configuration.md"), "utf8");
    for (const { name } of Object.values(SERVE_SETTINGS)) expect(page).toContain(`| \`${name}\``);
  });
});

describe("a bad value", () => {
  it.each([
    ["cache-size", "lots", /not a size/],
    ["cache-size", "512K", /1M to 1T/],
    ["cache-size", "2T", /1M to 1T/],
    ["cache-mode", "fast", /"fast".*writeback, writethrough, off/],
    ["cache-objects", "15", /16 to 1048576/],
    ["dirty-age", "-1", /seconds/],
    ["gc-interval", "99999999", /seconds/],
    ["nbd", "10809", /HOST:PORT/],
    ["log-level", "loud", /debug/],
  ])("of %s (%s) is refused with its origin", (name, text, advice) => {
    const variable = `ARCHIPELAGO_${name.toUpperCase().replace("-", "_")}`;
    expect(() => load([`--${name}=${text}`])).toThrow(advice);
    expect(() => load([`--${name}=${text}`])).toThrow(`--${name}: `);
    expect(() => load([], { [variable]: text })).toThrow(`${variable}: `);
    expect(() => loadFile(`# first\n${name}: ${text}`)).toThrow(
      `${name} in ${scratch.path("settings.yaml")}, line 2: `,
    );
  });

  it("is not an empty path taken as the working directory", () => {
    expect(() => load(["--data", ""])).toThrow(/--data: .*give a path/);
  });
});

describe("a listener beyond loopback", () => {
  it.each(["nbd", "api"])("for %s needs --insecure", (name) => {
    expect(() => load([`--${name}`, "0.0.0.0:1"])).toThrow(new RegExp(`--${name}: .*--insecure`));
    expect(load([`--${name}`, "0.0.0.0:1", "--insecure"])).toMatchObject({ [name]: { host: "0.0.0.0" } });
    expect(load([`--${name}`, "[::1]:1"])).toMatchObject({ [name]: { host: "::1" } });
  });
});

describe("the settings file", () => {
  const text = "# Größe\ndata: /srv/δίσκοι\ncache-size: 2G\n";
  const utf16 = (content: string): Buffer => Buffer.from(content, "utf16le");

  it.each([
    ["UTF-8 with a BOM", `\uFEFF${text}`],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["copied from a web page", text.replaceAll(": ", ":\u00A0")],
    ["CR", text.replaceAll("\n", "\r")],
    ["UTF-16LE with CRLF", utf16(`\uFEFF${text.replaceAll("\n", "\r\n")}`)],
    ["UTF-16BE", utf16(`\uFEFF${text}`).swap16()],
    ["UTF-16LE without a BOM", utf16(text)],
    ["UTF-16BE without a BOM", utf16(text).swap16()],
  ])("may be %s", (_, content) => {
    expect(loadFile(content)).toMatchObject({ data: "/srv/δίσκοι", cacheSize: 2 * GiB });
  });

  it.each(["", "# nothing yet\n", "---\n"])("may be as empty as %j", (content) => {
    expect(loadFile(content)).toEqual(load([]));
  });

  it("keeps text as typed, and starts relative paths at its own directory", () => {
    mkdirSync(scratch.path("etc"));
    const path = fileWith("data: 007\nnbd: unix:n.sock\ncache-dir: ~/pool\ncache-mode: off", "etc/a.yaml");
    expect(load(["--config", path])).toMatchObject({
      data: scratch.path("etc", "007"),
      nbd: { path: scratch.path("etc", "n.sock") },
      cacheDir: join(homedir(), "pool"),
      cacheMode: "off",
    });
  });

  it.each([
    ["colour: blue", /line 1: unknown key "colour"; the keys are data, store/],
    ["cacheSize: 1G", /unknown key "cacheSize"; write it as cache-size/],
    ["data: a\ndata: b", /line 2: data is set twice/],
    ["data:", /data needs one value/],
    ["data: [a, b]", /data needs one value/],
    ["cache-size=1G", /line 1: write one "key: value"/],
    ["data: a\n  nbd: b", /line 1: .*"key: value"/],
    [Buffer.from("nbd: unix:a\ndata: /größe", "latin1"), /line 2: .*save the file as UTF-8/],
  ])("is refused if it says %j", (content, message) => {
    expect(() => loadFile(content)).toThrow(message);
  });

  it("is named if it is missing", () => {
    expect(() => load(["--config", scratch.path("none.yaml")])).toThrow(/none\.yaml: no such file/);
  });
});
