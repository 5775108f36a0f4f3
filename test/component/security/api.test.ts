import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { type TlsPaths, flagsOf } from "../../support/certificates.ts";
import { attempt, run } from "../../support/child.ts";
import { startChild, startServer } from "../../support/fixtures.ts";
import { Server } from "../../support/server.ts";
import { suggestedCommands, vlmcIn } from "../../system/cli/commands.ts";
import { expired, foreign, operator, service } from "./fixture.ts";

describe("the API under TLS", () => {
  const server = new Server({ transport: "tcp", flags: service.flags });
  beforeAll(() => server.start());
  afterAll(() => server.dispose());

  it("serves vlmc, by flags and by variables", async () => {
    await server.vlmc(...flagsOf(operator), "create", "disk", "--size", "1M");
    const environment = {
      ARCHIPELAGO_TLS_CERT: operator.cert,
      ARCHIPELAGO_TLS_KEY: operator.key,
      ARCHIPELAGO_TLS_CA: operator.ca,
    };
    expect(await vlmcIn(server, ["ls"], environment).succeed()).toContain("disk");
  });

  it("suggests a command that works", async () => {
    await server.child.printed(/Ctrl-C/);
    await run("sh", "-c", suggestedCommands(server.child.stdout)[0]);
    expect(await server.vlmc(...flagsOf(operator), "ls")).toContain("demo");
  });

  it.each<[string, string[], number, RegExp]>([
    ["no TLS", [], 8, /requires TLS.*give --tls-cert/],
    ["a foreign certificate", flagsOf({ ...foreign, ca: service.ca }), 8, /does not trust this certificate/],
    ["a foreign CA", flagsOf({ ...operator, ca: foreign.ca }), 8, /server's certificate is not trusted/],
    ["another server name", [...flagsOf(operator), "--tls-server-name=other"], 8, /not carry the name other/],
    ["an expired certificate", flagsOf(expired), 2, /expired\.pem expired on/],
    ["no key", ["--tls-cert", operator.cert, "--tls-ca", operator.ca], 2, /add --tls-key FILE/],
  ])("tells vlmc what is wrong with %s", async (_, flags, code, message) => {
    expect(await server.attemptVlmc(...flags, "ls")).toMatchObject({
      code,
      stderr: expect.stringMatching(message),
    });
  });

  function openssl(client: TlsPaths | undefined): string[] {
    return [
      ...["openssl", "s_client", "-connect", server.apiAddress, "-alpn", "h2", "-CAfile", service.ca],
      ...["-verify_hostname", "archipelago", "-verify_return_error", "-quiet"],
      ...(client ? ["-cert", client.cert, "-key", client.key] : []),
    ];
  }

  /** With the line feed that `send` adds, a preface with one setting: a header table of 10 bytes. */
  const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x06\x04\0\0\0\0\0\0\x01\0\0\0";

  it("greets openssl with a certificate", async () => {
    const client = startChild(openssl(operator));
    client.send(PREFACE);
    await client.until("the server's settings", () => client.stdout.length >= 9);
    expect(client.stdout[3]).toBe("\x04");
  });

  it.each([
    ["no certificate", undefined],
    ["a foreign certificate", foreign],
    ["an expired certificate", expired],
    ["a certificate that is only a server's", service.authority.issue("server", { usage: "serverAuth" })],
  ])("says nothing to openssl with %s", async (_, paths) => {
    const client = startChild(openssl(paths));
    client.send(PREFACE);
    expect(await client.exited).toMatchObject({
      stdout: "",
      stderr: expect.stringContaining("verify return:1"),
    });
  });

  it("refuses TLS 1.1", async () => {
    const { stderr } = await attempt(...openssl(operator), "-tls1_1", "-cipher", "ALL:@SECLEVEL=0");
    expect(stderr).toContain("alert protocol version");
  });
});

it("a plaintext API tells vlmc that it has no TLS", async () => {
  const server = await startServer();
  const { code, stderr } = await server.attemptVlmc(...flagsOf(operator), "ls");
  expect({ code, stderr }).toEqual({
    code: 8,
    stderr: expect.stringContaining("the server does not use TLS"),
  });
  await server.child.until("its log", () => server.child.stderr.includes("the client uses TLS"));
});
