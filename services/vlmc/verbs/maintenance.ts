import { Option } from "commander";
import { formatSize, parseSize } from "../../common/settings/size.ts";
import { counted, formatTable } from "../../common/settings/table.ts";
import { withProgress } from "../progress-line.ts";
import type { Verb } from "./verb.ts";

const DEEP_BYTES_PER_SECOND = 100 * 1024 * 1024;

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
    const files =
      report.fileCount > 0
        ? `, ${formatSize(report.fileBytes)} of it in the gateway's ${counted(report.fileCount, "object")}`
        : "";
    const logical = `${formatSize(report.logicalBytes)} of logical data${files}`;
    const total =
      `${formatSize(report.usedBytes)} of data stored; ` +
      `${formatSize(report.freeBytes)} free of ${formatSize(report.totalBytes)}`;
    return { json: report, text: `${table}\n\n${logical}\n${total}` };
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

export const fsck: Verb<{ deep?: boolean; rate?: number }> = {
  name: "fsck",
  description: "check the store, and fail if anything is damaged",
  examples: ["", "--deep --rate 20M"],
  addOptions: (command) =>
    command
      .option("--deep", "also compare all deduplicated data with its SHA-256")
      .addOption(
        new Option("--rate <SIZE>", "the most that --deep reads in a second (default: 100M)")
          .argParser(parseSize)
          .implies({ deep: true }),
      ),
  async run({ admin, options }) {
    const deep = options.deep ? { bytesPerSecond: options.rate ?? DEEP_BYTES_PER_SECOND } : undefined;
    const report = await withProgress((progress) => admin.fsck(progress, deep));
    const { checkedEntries, checkedObjects, problems } = report;
    const lines = problems.map(({ message, names }) =>
      names.length > 0 ? `${names.join(", ")}: ${message}` : message,
    );
    const checked = `${counted(checkedEntries, "entry", "entries")} and ${counted(checkedObjects, "object")}`;
    const verified = deep ? `, and verified ${formatSize(report.verifiedBytes)}` : "";
    lines.push(`Checked ${checked}${verified}: ${counted(problems.length, "problem")}`);
    return { json: report, text: lines.join("\n"), failure: problems.length > 0 ? "corrupt" : undefined };
  },
};
