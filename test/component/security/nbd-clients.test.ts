import { afterAll, beforeAll, expect, it } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { ApiClient } from "../../../services/common/transport/clients/api-client.ts";
import { Authority, flagsOf, nbdClientDirectory } from "../../support/certificates.ts";
import { type Outcome, attempt } from "../../support/child.ts";
import { startServer } from "../../support/fixtures.ts";
import { Server } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";
import { foreign, operator, scratch, service } from "./fixture.ts";

const guests = new Authority(scratch.directory, "guest-ca");
const guest = guests.issue("guest", { usage: "clientAuth" });
const guestDirectory = nbdClientDirectory(scratch.path("guest"), service.ca, guest);

async function createDisk({ apiAddress }: Server): Promise<void> {
  const api = new ApiClient(parseAddress(apiAddress), operator);
  await api.create("disk", 64 * MiB).finally(() => api.close());
}

function qemu(tool: string[], directory: string, where: string, ...args: string[]): Promise<Outcome> {
  return attempt(
    ...[...tool, "--object", `tls-creds-x509,id=tls,endpoint=client,dir=${directory}`],
    ...["--image-opts", `driver=nbd,${where},export=disk,tls-creds=tls,tls-hostname=archipelago`, ...args],
  );
}

describeWith(["qemu-io", "qemu-img", "nbdinfo"], "NBD over TCP, with a CA of its own", () => {
  const server = new Server({ transport: "tcp", flags: [...service.flags, "--nbd-tls-ca", guests.cert] });
  const where = (): string => `host=127.0.0.1,port=${server.nbdAddress.split(":")[1]}`;
  const nbdinfo = (directory: string): Promise<Outcome> =>
    attempt("nbdinfo", `nbds://${server.nbdAddress}/disk?tls-certificates=${directory}`);
  beforeAll(async () => {
    await server.start();
    await createDisk(server);
  });
  afterAll(() => server.dispose());

  it("serves QEMU", async () => {
    const commands = ["write -P 7 1k 9M", "flush", "read -P 7 1k 9M", "read -P 0 0 1k"];
    const io = await qemu(["qemu-io"], guestDirectory, where(), ...commands.flatMap((line) => ["-c", line]));
    expect(io).toMatchObject({ code: 0, stderr: "" });
    expect((await qemu(["qemu-img", "info"], guestDirectory, where())).stdout).toContain("64 MiB");
  });

  it("serves libnbd", async () => {
    expect((await nbdinfo(guestDirectory)).stdout).toMatch(/with TLS[^]*base:allocation/);
  });

  it("tells a plaintext client to use TLS", async () => {
    expect((await attempt("qemu-img", "info", server.uri("disk"))).stderr).toContain("requires TLS");
    expect((await attempt("nbdinfo", "--list", server.uri())).code).toBe(1);
  });

  it.each([
    ["no", undefined],
    ["a foreign", foreign],
    ["an expired", guests.issue("expired", { usage: "clientAuth", fromDays: -9, toDays: -2 })],
    ["the API's", operator],
  ])("refuses a client with %s certificate", async (name, paths) => {
    const directory = nbdClientDirectory(scratch.path(name.replace(/\W/g, "-")), service.ca, paths);
    expect(await nbdinfo(directory)).toMatchObject({ code: 1, stdout: "" });
    expect(await qemu(["qemu-img", "info"], directory, where())).toMatchObject({ code: 1, stdout: "" });
  });

  it("does not let a guest's certificate open the API", async () => {
    const { stderr } = await server.attemptVlmc(...flagsOf({ ...guest, ca: service.ca }), "ls");
    expect(stderr).toContain("does not trust this certificate");
  });
});

describeWith(["qemu-img", "nbdinfo"], "NBD over a Unix socket", () => {
  it.each([
    [[], { plain: 0, secure: 0 }],
    [["--nbd-tls=require"], { plain: 1, secure: 0 }],
    [["--nbd-tls=off"], { plain: 0, secure: 1 }],
  ])("follows %j", async (flags, codes) => {
    const server = await startServer({ flags: [...service.flags, ...flags] });
    await createDisk(server);
    const path = server.nbdAddress.replace("unix:", "path=");
    expect({
      plain: (await attempt("nbdinfo", server.uri("disk"))).code,
      secure: (await qemu(["qemu-img", "info"], service.nbdDirectory, path)).code,
    }).toEqual(codes);
  });
});
