import { STATUS_CODES } from "node:http";
import type { FilePath } from "../common/contracts/files.ts";
import { segmentsOf } from "../common/contracts/segments.ts";
import { forEachConcurrently } from "../common/platform/concurrency.ts";
import type { Call } from "./call.ts";
import { type Format, XML_DECLARATION, formatOf, xmlElements } from "./formats.ts";
import { pathIn, percentDecode, percentEncode } from "./names.ts";
import { Refusal, toRefusal } from "./refusal.ts";

export const DELETES_MAX = 2000;
/** Room for that many of the longest names, with every byte escaped. */
const LIST_BYTES_MAX = 8 * 1024 * 1024;
const DELETES_AT_ONCE = 16;

interface Outcome {
  deletedCount: number;
  missingCount: number;
  readonly failures: { readonly name: string; readonly status: number }[];
}

function statusLine(status: number): string {
  return `${status} ${STATUS_CODES[status]}`;
}

function render({ kind }: Format, { deletedCount, missingCount, failures }: Outcome): string {
  const worst = Math.max(200, ...failures.map(({ status }) => (status >= 500 ? 502 : 400)));
  const summary = {
    "Number Deleted": deletedCount,
    "Number Not Found": missingCount,
    "Response Body": "",
    "Response Status": statusLine(worst),
  };
  const errors = failures.map(({ name, status }) => [name, statusLine(status)] as const);
  if (kind === "json") return JSON.stringify({ ...summary, Errors: errors });
  const fields = Object.entries(summary);
  if (kind === "plain") {
    const lines = [
      ...fields.map((field) => field.join(": ")),
      "Errors:",
      ...errors.map((it) => it.join(", ")),
    ];
    return `${lines.join("\n")}\n`;
  }
  const tagged = Object.fromEntries(
    fields.map(([key, value]) => [key.toLowerCase().replaceAll(" ", "_"), value]),
  );
  const objects = errors.map(([name, status]) => `<object>${xmlElements({ name, status })}</object>`);
  return `${XML_DECLARATION}<delete>${xmlElements(tagged)}<errors>${objects.join("")}</errors></delete>`;
}

async function removeAll(
  { exchange, files }: Call,
  paths: readonly FilePath[],
  outcome: Outcome,
): Promise<void> {
  await forEachConcurrently(paths, DELETES_AT_ONCE, async (path) => {
    exchange.signal.throwIfAborted();
    try {
      await (path.name === "" ? files.removeContainer(path) : files.remove(path));
      outcome.deletedCount++;
    } catch (error) {
      const { status } = toRefusal(error);
      // Each further name would wait for the store just as long.
      if (status === 503) throw error;
      const name = percentEncode(`/${path.container}${path.name && "/"}${path.name}`);
      if (status === 404) outcome.missingCount++;
      else outcome.failures.push({ name, status });
    }
  });
}

/** Clients expect 200 whatever became of the names, and read the rest from the body. */
function report(call: Call, work: (outcome: Outcome) => Promise<void>): Promise<void> {
  const format = formatOf(call);
  return call.transfer("upload", async () => {
    const outcome: Outcome = { deletedCount: 0, missingCount: 0, failures: [] };
    await work(outcome);
    await call.exchange.reply(200, { "content-type": format.contentType }, render(format, outcome));
  });
}

export function bulkDelete(call: Call): Promise<void> {
  return report(call, async (outcome) => {
    const list = await call.exchange.wholeBody(LIST_BYTES_MAX, "the list");
    const paths: FilePath[] = [];
    for (const [line] of list.toString("latin1").matchAll(/[^\r\n]+/g)) {
      if (paths.push(pathIn(call.path.account, percentDecode(line, "a name in the list"))) > DELETES_MAX)
        throw new Refusal(413, `the list has more than ${DELETES_MAX} names; split it`);
    }
    if (paths.length === 0) throw new Refusal(400, "the list is empty; send CONTAINER/OBJECT on each line");
    // Objects first, so that one list can empty a container and remove it.
    const [objects, containers] = [paths.filter(({ name }) => name), paths.filter(({ name }) => !name)];
    await removeAll(call, objects, outcome);
    await removeAll(call, containers, outcome);
  });
}

export function deleteWithSegments(call: Call): Promise<void> {
  const { files, path } = call;
  return report(call, async (outcome) => {
    const file = await files.file(path);
    if (file.manifest?.kind !== "static")
      throw new Refusal(400, "this is not a static large object; leave out multipart-manifest=delete");
    const segments = await segmentsOf(files, path, file);
    const paths = segments.map(({ container, name }) => ({ account: path.account, container, name }));
    await removeAll(call, paths, outcome);
    // While a segment is left, the manifest is the way to find it.
    if (outcome.failures.length === 0) await removeAll(call, [path], outcome);
  });
}
