import type { AttachmentStats, ChangedRange, EntryInfo, Stats } from "../../common/contracts/admin.ts";
import { print } from "../../common/platform/output.ts";
import { formatPolicy } from "../../common/settings/policy-text.ts";
import { formatSize } from "../../common/settings/size.ts";
import { counted, formatTable } from "../../common/settings/table.ts";
import { batchesOf } from "../../common/transport/grpc/streams.ts";
import type { Verb } from "./verb.ts";

const RANGES_PER_WRITE = 1000;

function listRow({ name, kind, sizeBytes, origin, clients, state, createdAt }: EntryInfo): string[] {
  const created = createdAt.replace(/\.\d+/, "");
  return [name, kind, formatSize(sizeBytes), origin || "-", String(clients), state, created];
}

export const ls: Verb = {
  name: "ls",
  description: "list volumes and snapshots",
  examples: ["", "--json"],
  async run({ admin }) {
    const entries = await admin.list();
    const heading = ["NAME", "KIND", "SIZE", "ORIGIN", "CLIENTS", "STATE", "CREATED"];
    return { json: entries, text: formatTable([heading, ...entries.map(listRow)], [2, 4]) };
  },
};

export const info: Verb = {
  name: "info",
  operands: "<NAME>",
  description: "describe a volume or snapshot",
  examples: ["disk"],
  async run({ admin }, name) {
    const entry = await admin.info(name);
    const rows = [
      ["Name:", entry.name],
      ["Kind:", entry.kind],
      ["Size:", `${formatSize(entry.sizeBytes)} (${entry.sizeBytes} bytes)`],
      ["Created:", entry.createdAt],
      ["Origin:", entry.origin],
      ["Clients:", String(entry.clients)],
      ["Holder:", entry.holder],
      ["Reserved by:", entry.reservedBy],
      ["Policy:", formatPolicy(entry.policy)],
      ["Dirty:", formatSize(entry.dirtyBytes)],
      ["State:", entry.state],
      ["Problem:", entry.problem],
    ];
    return { json: entry, text: formatTable(rows.filter(([, value]) => value !== "")) };
  },
};

/** A diff may not fit in memory, so it is printed as it arrives. */
interface RangeLayout {
  readonly opening: string;
  readonly separator: string;
  readonly closing: string;
  readonly empty: string;
  readonly line: (range: ChangedRange) => string;
}

function rangeLine(offset: number | string, length: number | string, type: string): string {
  return `${String(offset).padStart(16)}  ${String(length).padStart(16)}  ${type}`;
}

const RANGE_HEADING = `${rangeLine("OFFSET", "LENGTH", "TYPE")}\n`;
const RANGES_AS_TEXT: RangeLayout = {
  opening: RANGE_HEADING,
  separator: "\n",
  closing: "\n",
  empty: RANGE_HEADING,
  line: ({ offset, length, zero }) => rangeLine(offset, length, zero ? "zero" : "data"),
};
const RANGES_AS_JSON: RangeLayout = {
  opening: "[\n",
  separator: ",\n",
  closing: "\n]\n",
  empty: "[]\n",
  line: (range) => `  ${JSON.stringify(range)}`,
};

export const diff: Verb = {
  name: "diff",
  operands: "<SNAP_A> <SNAP_B>",
  description: "list the byte ranges that may differ between two snapshots",
  examples: ["monday tuesday"],
  async run({ admin, options }, from, to) {
    const layout = options.json ? RANGES_AS_JSON : RANGES_AS_TEXT;
    let begun = false;
    for await (const ranges of batchesOf(admin.diff(from, to), RANGES_PER_WRITE)) {
      const lines = ranges.map(layout.line).join(layout.separator);
      if (!(await print((begun ? layout.separator : layout.opening) + lines))) return undefined;
      begun = true;
    }
    await print(begun ? layout.closing : layout.empty);
    return undefined;
  },
};

function summary({ uptimeSeconds, residentBytes, cache, store }: Stats): string[][] {
  const usage =
    `${cache.mode}, ${formatSize(cache.usedBytes)} of ${formatSize(cache.sizeBytes)} used, ` +
    `${formatSize(cache.dirtyBytes)} dirty, ${counted(cache.objects, "object")}`;
  const lookups = [
    counted(cache.hits, "hit"),
    counted(cache.misses, "miss", "misses"),
    counted(cache.evictions, "eviction"),
  ];
  const traffic = [
    `${counted(store.reads, "read")} (${formatSize(store.readBytes)})`,
    `${counted(store.writes, "write")} (${formatSize(store.writtenBytes)})`,
    counted(store.errors, "error"),
  ];
  return [
    ["Server:", `up ${uptimeSeconds} s, ${formatSize(residentBytes)} resident`],
    ...(cache.mode === "off"
      ? [["Cache:", "off"]]
      : [
          ["Cache:", usage],
          ["Buckets:", lookups.join(", ")],
        ]),
    ["Store:", traffic.join(", ")],
  ];
}

function attachmentRow(counters: AttachmentStats): string[] {
  const { name, clients, reads, readBytes, writes, writtenBytes, flushes } = counters;
  return [name, clients, reads, formatSize(readBytes), writes, formatSize(writtenBytes), flushes].map(String);
}

export const stats: Verb = {
  name: "stats",
  description: "show the counters of the cache, the store and attached volumes",
  examples: [""],
  async run({ admin }) {
    const counters = await admin.stats();
    const heading = ["ATTACHED", "CLIENTS", "READS", "READ", "WRITES", "WRITTEN", "FLUSHES"];
    const sections = [formatTable(summary(counters))];
    if (counters.attached.length > 0) {
      sections.push(formatTable([heading, ...counters.attached.map(attachmentRow)], [1, 2, 3, 4, 5, 6]));
    }
    return { json: counters, text: sections.join("\n\n") };
  },
};
