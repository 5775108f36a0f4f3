import { withProgress } from "../progress-line.ts";
import { formatSize } from "../size.ts";
import { counted, formatTable } from "../table.ts";
import type { Verb } from "./verb.ts";

export const df: Verb = {
  name: "df",
  description: "show the space in use, and what deleting each name would free",
  examples: [""],
  async run({ admin }) {
    const report = await withProgress((progress) => admin.df(progress));
    const rows = report.entries.map(({ name, kind, sizeBytes, usedBytes, exclusiveBytes }) => [
      name,
      kind,
      ...[sizeBytes, usedBytes, exclusiveBytes].map(formatSize),
    ]);
    const table = formatTable([["NAME", "KIND", "SIZE", "USED", "RM FREES"], ...rows], [2, 3, 4]);
    const total =
      `${formatSize(report.usedBytes)} of data stored; ` +
      `${formatSize(report.freeBytes)} free of ${formatSize(report.totalBytes)}`;
    return { json: report, text: `${table}\n\n${total}` };
  },
};

export const gc: Verb = {
  name: "gc",
  description: "free the space that nothing refers to any more",
  examples: [""],
  async run({ admin }) {
    const report = await withProgress((progress) => admin.gc(progress));
    const text = `Freed ${formatSize(report.freedBytes)}; removed ${counted(report.removedObjects, "object")}`;
    return { json: report, text };
  },
};

export const fsck: Verb = {
  name: "fsck",
  description: "check the store, and fail if anything is damaged",
  examples: [""],
  async run({ admin }) {
    const report = await withProgress((progress) => admin.fsck(progress));
    const { checkedEntries, checkedObjects, problems } = report;
    const lines = problems.map(({ message, names }) =>
      names.length > 0 ? `${names.join(", ")}: ${message}` : message,
    );
    const checked = `${counted(checkedEntries, "entry", "entries")} and ${counted(checkedObjects, "object")}`;
    lines.push(`Checked ${checked}: ${counted(problems.length, "problem")}`);
    return { json: report, text: lines.join("\n"), failure: problems.length > 0 ? "corrupt" : undefined };
  },
};
