import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Child, run } from "../../support/child.ts";
import { Cluster } from "../../support/cluster.ts";
import { commandOf } from "../../support/deployment.ts";
import { MiB } from "../../support/units.ts";

/** Each key's path, with the type of its value. */
export function shapeOf(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => shapeOf(item, `${path}[]`))];
  if (typeof value !== "object" || value === null)
    return [`${path}: ${value === null ? "null" : typeof value}`];
  return [
    `${path}: object`,
    ...Object.entries(value).flatMap(([key, item]) => shapeOf(item, `${path}.${key}`)),
  ];
}

/** Runs commands with --json on a cluster, and notes their exit codes and the shapes of what they print. */
class Transcript {
  readonly facts: string[] = [];
  readonly cluster: Cluster;
  readonly #checkout: string;

  constructor(checkout: string) {
    this.#checkout = checkout;
    this.cluster = new Cluster({ checkout });
  }

  /** `line` is for the shell, and names the case. */
  async run(program: "vlmc" | "archipelago", line: string): Promise<void> {
    const { scratch, apiAddress, nbdAddress } = this.cluster;
    const env = {
      ARCHIPELAGO_API: apiAddress,
      ARCHIPELAGO_NBD: nbdAddress,
      ARCHIPELAGO_KEEPER: `unix:${scratch.path("keeper.sock")}`,
    };
    const argv = ["sh", "-c", `"$@" ${line} --json`, "sh", ...commandOf(program, this.#checkout)];
    const { code, stdout, stderr } = await new Child(argv, { cwd: scratch.directory, env }).finish();
    const label = `${program} ${line}`;
    // Where standard output carries data, the report is on standard error.
    this.facts.push(`${label} exits with ${code}`, ...shapeOf(JSON.parse(stdout || stderr), `${label} => $`));
  }

  async vlmc(...lines: string[]): Promise<void> {
    for (const line of lines) await this.run("vlmc", line);
  }
}

async function transcribe(
  checkout: string,
  session: (transcript: Transcript) => Promise<void>,
): Promise<string[]> {
  const transcript = new Transcript(checkout);
  try {
    await (await transcript.cluster.start()).untilHealthy();
    await session(transcript);
    return transcript.facts;
  } finally {
    await transcript.cluster.dispose();
  }
}

/** Of every verb but those for block devices. */
export function jsonFacts(checkout: string): Promise<string[]> {
  return transcribe(checkout, async (transcript) => {
    const { cluster } = transcript;
    writeFileSync(cluster.scratch.path("in.raw"), Buffer.alloc(MiB, 1));
    await transcript.vlmc(
      ...["create disk --size 8M", "snapshot disk empty", "import in.raw image", "snapshot image golden"],
      ...[
        "clone golden vm",
        "resize vm --size 2M",
        "rename vm web",
        "rollback web golden",
        "accept-loss web",
      ],
      "set disk cache=writeback mirror=on durability=store cache-quota=8M dirty-limit=4M iops=9000 bandwidth=1G",
      ...["export golden out.raw", "export golden - >piped.raw", "diff empty golden", "hash golden"],
      ...["publish golden demo/images/golden.raw", "create uploaded --from-object demo/images/golden.raw"],
      ...["send golden >golden.backup", "rename golden kept", "rm kept missing", "receive <golden.backup"],
    );
    const client = await cluster.connect("disk");
    await client.write(0, Buffer.alloc(4096, 1));
    await cluster.untilMapped("disk", { mirror: "ok" });
    await transcript.vlmc(
      ...["ls", "info disk", "showmapped", "status", "stats", "df", "gc", "fsck --deep"],
      ...["info missing", "create disk --size 1M", "create bad --size big", "unlock disk"],
      ...["handover disk vlmcd2", "handover disk --cancel", "unlock disk --force"],
      ...["cache drain node3", "cache undrain node3"],
    );
    await transcript.run("archipelago", "doctor --data data");
    const members = JSON.parse(readFileSync(join(cluster.dataDirectory, "cluster.json"), "utf8"));
    transcript.facts.push(...shapeOf(members, "cluster.json => $"));

    // Last, since it harms the store.
    await cluster.api.snapshot("disk", "harmed");
    await run("find", join(cluster.dataDirectory, "objects"), "-type", "f", "-size", "+1M", "-delete");
    await transcript.vlmc("fsck");
  });
}

export function deviceJsonFacts(checkout: string): Promise<string[]> {
  return transcribe(checkout, (transcript) =>
    transcript.vlmc("create disk --size 8M", "map disk", "unmap disk"),
  );
}
