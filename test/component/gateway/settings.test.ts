import { writeFileSync } from "node:fs";
import { afterAll, describe, expect, it, onTestFinished } from "vitest";
import { silentLogger } from "../../../services/common/platform/log.ts";
import { followCredentials } from "../../../services/gateway/credentials-file.ts";
import { GATEWAY_SETTINGS, hasGateway } from "../../../services/gateway/settings.ts";
import { loadSettings } from "../../../services/launch/load-settings.ts";
import { loadServeSettings } from "../../../services/launch/serve/settings.ts";
import { Scratch } from "../../support/scratch.ts";

const KEY = "0123456789abcdef";
const scratch = new Scratch();
afterAll(() => scratch.remove());

const sources = (flags: Record<string, string>, environment = {}) => ({
  flags: new Map(Object.entries(flags)),
  environment,
});

async function usersIn(content: string | Buffer) {
  writeFileSync(scratch.path("users"), content);
  const undo: (() => unknown)[] = [];
  onTestFinished(() => undo.forEach((step) => step()));
  return Object.fromEntries((await followCredentials(scratch.path("users"), undo, silentLogger))());
}

describe("the gateway's settings", () => {
  it("leave it off until there are users, who may come from a variable", () => {
    expect(hasGateway(loadServeSettings(sources({})))).toBe(false);
    const { swiftUsers } = loadServeSettings(
      sources({}, { ARCHIPELAGO_SWIFT_USERS: `a:b ${KEY}, c:d ${KEY}!` }),
    );
    expect(Object.fromEntries(swiftUsers!)).toEqual({ "a:b": KEY, "c:d": `${KEY}!` });
    expect(() => loadSettings(GATEWAY_SETTINGS, sources({ mapperds: "m=unix:m" }))).toThrow("needs users");
  });

  it.for([
    [{ swift: "127.0.0.1:1" }, "off until it has users"],
    [{ swift: "0.0.0.0:1", "swift-credentials": "f" }, "unencrypted"],
    [{ "swift-tls-cert": "c", "swift-credentials": "f" }, "add --swift-tls-key"],
    [{ "swift-url": "example.org", "swift-credentials": "f" }, "write a URL"],
    [{ "swift-users": `a:b ${KEY}`, "swift-credentials": "f" }, "remove one of the two"],
  ] as const)("are refused as %j", ([flags, message]) => {
    expect(() => loadServeSettings(sources(flags))).toThrow(message);
  });
});

describe("a credentials file", () => {
  it("may have comments, any spacing and any line ending, in UTF-8 or UTF-16", async () => {
    const text = `\uFEFF# users\r\n\r\n  a:b\t${KEY}  # first\r\nc:d\u00A0#${KEY}`;
    for (const encoding of ["utf8", "utf16le"] as const)
      expect(await usersIn(Buffer.from(text, encoding))).toEqual({ "a:b": KEY, "c:d": `#${KEY}` });
  });

  it.for([
    [`a:b:${KEY}`, "line 1: write ACCOUNT:USER KEY"],
    [`${KEY} a:b`, "line 1: write ACCOUNT:USER KEY"],
    [`a/x:b ${KEY}`, "line 1: write ACCOUNT:USER KEY"],
    [`a:b ${KEY} ${KEY}`, "line 1: write ACCOUNT:USER KEY"],
    [`a:b "${KEY}"`, "no quote or comma"],
    [`\na:b ${KEY.slice(1)}`, "line 2: a key has 16 or more"],
    [`a:b ${KEY}\na:b ${KEY}`, "line 2: this user is listed twice"],
    ["# nobody\n", "has no users"],
  ])("is refused with %j, and no key is shown", async ([text, message]) => {
    const refusal = await usersIn(text).catch(String);
    expect(refusal).toContain(message);
    expect(refusal).not.toContain(KEY.slice(1));
  });
});
