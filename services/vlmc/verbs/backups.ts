import type { Backup } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import type { Change } from "../../common/contracts/object-store.ts";
import { toJson } from "../../common/platform/output.ts";
import { formatSize } from "../../common/settings/size.ts";
import { withProgress } from "../progress-line.ts";
import type { Verb } from "./verb.ts";

/** Runs `work` on a backup, showing how far its changes have come. */
function transfer<T>(phase: string, backup: Backup, work: (backup: Backup) => Promise<T>): Promise<T> {
  return withProgress((progress) => {
    async function* watched(): AsyncGenerator<Change> {
      for await (const change of backup.changes) {
        progress(phase, change.offset, backup.sizeBytes);
        yield change;
      }
    }
    return work({ ...backup, changes: watched() });
  }, formatSize);
}

export const send: Verb<{ from?: string }> = {
  name: "send",
  operands: "<SNAP>",
  description: "write a snapshot, or its changes since another, to standard output",
  examples: ["monday > monday.backup", "--from monday tuesday | ssh backup vlmc receive"],
  addOptions: (command) => command.option("--from <SNAP>", "a snapshot that the receiver has"),
  ownsOutput: () => true,
  async run({ admin, options }, name) {
    if (process.stdout.isTTY)
      throw new ArchipelagoError(
        "invalid",
        'standard output is a terminal; redirect it, or pipe it to "vlmc receive"',
      );
    const { encodeBackup } = await import("../images/backup-stream.ts");
    const { printAll } = await import("../images/target.ts");
    await admin.send(name, options.from, async (backup) => {
      const isWhole = await transfer("sending", backup, (watched) => printAll(encodeBackup(watched)));
      if (isWhole && options.json)
        process.stderr.write(toJson({ name, from: options.from ?? "", sizeBytes: backup.sizeBytes }));
    });
    return undefined;
  },
};

export const receive: Verb = {
  name: "receive",
  description: 'make the snapshot that "vlmc send" has written, from standard input',
  examples: ["< monday.backup"],
  async run({ admin }) {
    const { stdin } = process;
    if (stdin.isTTY)
      throw new ArchipelagoError(
        "invalid",
        'standard input is a terminal; pipe "vlmc send" or a file into this',
      );
    const { decodeBackup } = await import("../images/backup-stream.ts");
    try {
      const entry = await transfer("receiving", await decodeBackup(stdin), (backup) => admin.receive(backup));
      return { json: entry, text: `Received snapshot ${entry.name} (${formatSize(entry.sizeBytes)})` };
    } finally {
      // After a refusal the sender must not be waited for.
      stdin.destroy();
    }
  },
};
