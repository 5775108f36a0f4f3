import { chmod, mkdir, readdir, writeFile } from "node:fs/promises";
import { beforeEach, describe, expect, it } from "vitest";
import { parseMount } from "../../../services/blocker/checks/mount.ts";
import { checkMount } from "../../../services/blocker/checks/mount-rules.ts";
import { attempt, run } from "../../support/child.ts";
import { commandOf } from "../../support/deployment.ts";
import { prepareServer, startServer } from "../../support/fixtures.ts";
import { IS_ROOT, mountPrivately } from "../../support/private-mount.ts";
import { Scratch } from "../../support/scratch.ts";
import { describeWith } from "../../support/tools.ts";
import { MiB } from "../../support/units.ts";

const DOCTOR = [...commandOf("archipelago"), "doctor"];

/** The exit code, and all that is not well as "level: message". */
async function complaintsOf(flags: string[], wrapper: string[] = []) {
  const { code, stdout } = await attempt(...wrapper, ...DOCTOR, "--json", ...flags);
  const { safe, findings } = JSON.parse(stdout);
  expect(safe).toBe(code === 0);
  const complaints = findings.filter(({ level }) => level !== "ok");
  return { code, text: complaints.map(({ level, message }) => `${level}: ${message}`).join("\n") };
}

const saying = (code: number, pattern: RegExp) => ({ code, text: expect.stringMatching(pattern) });

describe("archipelago doctor", () => {
  let scratch: Scratch;
  beforeEach(() => {
    scratch = new Scratch();
    return () => scratch.remove();
  });

  it("passes a directory that does not exist yet, and leaves nothing behind", async () => {
    const output = await run(...DOCTOR, "--data", scratch.path("new", "store"));
    for (const words of ["no store yet", "flock works", "link works", "MiB are free"])
      expect(output).toContain(words);
    expect(await readdir(scratch.directory)).toEqual([]);
  });

  it("examines the store of a running server, named by that server's settings file", async () => {
    const server = await startServer();
    await writeFile(scratch.path("serve.yaml"), `data: ${server.dataDirectory}\ncache-size: 1G\n`);
    expect(await run(...DOCTOR, "--config", scratch.path("serve.yaml"))).toMatch(/^ok .* holds a store/m);
  });

  it("fails ocfs2: on another filesystem, with the cause on standard output", async () => {
    expect(await attempt(...DOCTOR, "--store", `ocfs2:${scratch.directory}`)).toEqual({
      code: 2,
      stdout: expect.stringMatching(/^unsafe .* is not on OCFS2 .* mount the shared disk first/m),
      stderr: expect.stringContaining("1 unsafe finding"),
    });
  });

  it("fails a file, and a directory with another program's objects", async () => {
    await writeFile(scratch.path("objects"), "");
    expect(await complaintsOf(["--data", scratch.path("objects")])).toEqual(saying(2, /name a directory/));
    expect(await complaintsOf(["--data", scratch.directory])).toEqual(saying(2, /choose an empty directory/));
  });

  it("warns of a directory that anyone may write, and fails one that it may not", async () => {
    const data = scratch.path("store");
    await mkdir(data);
    await chmod(data, 0o777);
    expect(await complaintsOf(["--data", data])).toEqual(saying(0, /^warning: .*chmod o-w/m));
    await chmod(data, 0o500);
    const boundByModes = IS_ROOT ? ["setpriv", "--bounding-set=-dac_override"] : [];
    expect(await complaintsOf(["--data", data], boundByModes)).toEqual(
      saying(2, /^unsafe: .*EACCES.*chown/m),
    );
  });
});

describeWith(["mount namespaces"], "archipelago doctor on a mount", () => {
  it("only warns of a tmpfs and of a full one, and fails a read-only one", async () => {
    const { path, wrapper } = await mountPrivately("tmpfs", MiB);
    const examine = () => complaintsOf(["--data", path], wrapper);
    await run(...wrapper, "fallocate", "--length", `${MiB}`, `${path}/filler`);
    expect(await examine()).toEqual(saying(0, /^warning: .*a reboot loses[^]*^warning: only 0 of 1 MiB/m));
    await run(...wrapper, "mount", "-o", "remount,bind,ro", path);
    expect(await examine()).toEqual(saying(2, /^unsafe: .*mount it read-write/m));
  });

  it("finds a filesystem without hole punching slow", async () => {
    const { path, wrapper } = await mountPrivately("tmpfs", MiB);
    await run(...wrapper, "mount", "-t", "ramfs", "ramfs", path);
    expect(await complaintsOf(["--data", path], wrapper)).toEqual(
      saying(0, /^slow: hole punching does not/m),
    );
  });

  it.runIf(IS_ROOT)("fails ext4 without barriers, as serve does, until it is remounted as told", async () => {
    const { path, wrapper } = await mountPrivately("ext4", 64 * MiB);
    const examine = () => complaintsOf(["--data", path], wrapper);
    await run(...wrapper, "mount", "-o", "remount,nobarrier", path);
    expect(await examine()).toEqual(saying(2, /^unsafe: .*-o remount,barrier$/));
    await expect(prepareServer({ dataDirectory: path, wrapper }).start()).rejects.toThrow("barriers off");
    await run(...wrapper, "mount", "-o", "remount,barrier", path);
    expect(await examine()).toEqual({ code: 0, text: "" });
  });
});

describe("the rules for mount options", () => {
  const NFS = "vers=4.2,acregmin=0,acregmax=0,acdirmin=0,acdirmax=0,hard,lookupcache=none,local_lock=none";

  it.each([
    ["nfs4", NFS, "ok", "no harmful"],
    ["nfs", "vers=3,hard,noac,lookupcache=none", "ok", "no harmful"],
    ["nfs", `${NFS},nolock`, "unsafe", "-o lock"],
    ["nfs4", NFS.replace("local_lock=none", "local_lock=flock"), "unsafe", "local_lock=none"],
    ["nfs4", NFS.replace("lookupcache=none", "lookupcache=pos"), "unsafe", "-o lookupcache=none"],
    ["nfs4", NFS.replace("acdirmax=0,", ""), "unsafe", "actimeo=0"],
    ["nfs4", `${NFS},nocto`, "unsafe", "-o cto"],
    ["nfs4", NFS.replace("hard", "soft"), "unsafe", "-o hard"],
    ["ocfs2", "barrier=1,data=ordered", "ok", "no harmful"],
    ["ocfs2", "barrier=1,data=writeback", "unsafe", "-o data=ordered"],
    ["btrfs", "nobarrier", "unsafe", "remount,barrier"],
    ["overlay", "lowerdir=/a,volatile", "warning", "ignores fsync"],
  ])("judge %s with %s as %s", (type, options, level, words) => {
    const mount = parseMount(`36 25 0:32 / /my\\040store rw,noatime shared:1 - ${type} source rw,${options}`);
    expect(mount.point).toBe("/my store");
    expect(checkMount(mount)).toEqual([{ level, message: expect.stringContaining(words) }]);
  });
});
