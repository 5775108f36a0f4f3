import { expect, it } from "vitest";
import { run } from "../../support/child.ts";
import { MiB } from "../../support/units.ts";
import { describeEachSetup } from "./setups.ts";

/** Strict mode off lets libnbd send what the server must refuse. */
const PRELUDE = `
import json, random
MiB = 1 << 20
h.set_strict_mode(0)
def outcome(call, *args):
    try:
        call(*args)
        return "ok"
    except nbd.Error as error:
        return error.errno
`;

/** Runs Python with the handle `h` connected, and gives the value that it leaves in `result`. */
async function nbdsh(uri, script, beforeConnecting = "pass") {
  const indent = /^\n?( *)/.exec(script)[1];
  const steps = [
    PRELUDE,
    beforeConnecting,
    `h.connect_uri(${JSON.stringify(uri)})`,
    script.replaceAll(new RegExp(`^${indent}`, "gm"), "").trimEnd(),
    "h.shutdown(); print(json.dumps(result))",
  ];
  return JSON.parse(await run("nbdsh", "-c", steps.join("\n")));
}

const HANDSHAKES = [
  ["structured replies", "pass", { protocol: "newstyle-fixed", structured: true }],
  [
    "simple replies",
    "h.set_request_structured_replies(False)",
    { protocol: "newstyle-fixed", structured: false },
  ],
  // Without the fixed-newstyle flag, libnbd asks with EXPORT_NAME.
  ["EXPORT_NAME", "h.set_handshake_flags(0)", { protocol: "newstyle", structured: false }],
];

describeEachSetup(["nbdsh"], "nbdsh", (setup) => {
  it.each(HANDSHAKES)("reads, writes and zeroes at any alignment with %s", async (_, handshake, expected) => {
    const { uri } = await setup.newVolume(8 * MiB);
    const script = `
      random.seed(1)
      model = bytearray(8 * MiB)
      wrong = []
      for step in range(100):
          # Near the edges of buckets, chunks and objects.
          offset = random.choice([4096, 65536, 4 * MiB]) + random.randint(-4096, 600)
          length = random.choice([1, 511, 4097, 70001])
          if step % 4 == 3:
              data = bytes(length)
              h.zero(length, offset)
          else:
              data = random.randbytes(length)
              h.pwrite(data, offset)
          model[offset:offset + length] = data
          start = max(0, offset - 7)
          if h.pread(length + 13, start) != model[start:start + length + 13]:
              wrong.append([step, offset, length])
      result = dict(protocol=h.get_protocol(), structured=bool(h.get_structured_replies_negotiated()),
                    wrong=wrong, whole=h.pread(8 * MiB, 0) == model)`;
    expect(await nbdsh(uri, script, handshake)).toEqual({ ...expected, wrong: [], whole: true });
  });

  it.each(HANDSHAKES.slice(0, 2))("gets the right errors with %s, and carries on", async (_, handshake) => {
    const { uri } = await setup.newVolume(MiB);
    const script = `
      result = dict(
          read=outcome(h.pread, 2, MiB - 1),
          trim=outcome(h.trim, 2, MiB - 1),
          write=outcome(h.pwrite, b"x" * 70000, MiB - 1),
          zero=outcome(h.zero, 2, MiB - 1),
          flag=outcome(h.pwrite, b"x", MiB - 1, 1 << 15),
          last=h.pread(1, MiB - 1).hex())`;
    expect(await nbdsh(uri, script, handshake)).toEqual({
      read: "EINVAL",
      trim: "EINVAL",
      write: "ENOSPC",
      zero: "ENOSPC",
      flag: "EINVAL",
      last: "00",
    });
  });

  it("cannot change a snapshot", async () => {
    await setup.server.api.snapshot((await setup.newVolume(MiB)).name, "frozen");
    const script = `result = [outcome(h.pwrite, b"x", 0), outcome(h.trim, MiB, 0), outcome(h.zero, MiB, 0)]`;
    expect(await nbdsh(setup.server.uri("frozen"), script)).toEqual(["EPERM", "EPERM", "EPERM"]);
  });

  it("zeroes fast, unless the range must stay allocated", async () => {
    const { uri } = await setup.newVolume(8 * MiB);
    const script = `
      h.pwrite(b"x" * 8 * MiB, 0)
      result = dict(
          hole=outcome(h.zero, 4 * MiB, 0, nbd.CMD_FLAG_FAST_ZERO),
          allocated=outcome(h.zero, 4 * MiB, 4 * MiB, nbd.CMD_FLAG_FAST_ZERO | nbd.CMD_FLAG_NO_HOLE),
          content=h.pread(8 * MiB, 0) == bytes(4 * MiB) + b"x" * 4 * MiB)`;
    expect(await nbdsh(uri, script)).toEqual({ hole: "ok", allocated: "ENOTSUP", content: true });
  });

  it("moves the largest payload, and takes FUA and CACHE", async () => {
    const { uri } = await setup.newVolume(40 * MiB);
    const script = `
      data = bytearray(random.randbytes(32 * MiB))
      h.pwrite(data, 1, nbd.CMD_FLAG_FUA)
      h.zero(100, 1, nbd.CMD_FLAG_FUA)
      data[:100] = bytes(100)
      h.trim(MiB, 36 * MiB, nbd.CMD_FLAG_FUA)
      h.cache(40 * MiB, 0)
      result = h.pread(32 * MiB, 1) == data`;
    expect(await nbdsh(uri, script)).toBe(true);
  });
});
