import type { Command } from "commander";
import { formatLocation } from "../blocker/blocker.ts";
import { BLOCKER_SETTINGS, STORE_SETTINGS, checkOneStore, locationOf } from "../blocker/settings.ts";
import { ArchipelagoError } from "../common/contracts/errors.ts";
import { print, toJson } from "../common/platform/output.ts";
import { addFlags, resolveSettings, type Sources } from "../common/settings/sources.ts";
import { counted, formatTable } from "../common/settings/table.ts";
import { SERVE_SETTINGS } from "./serve/settings.ts";

const HELP = `
It makes no store, and may run beside a server. Run it on every storage node, as
the user that the server runs as. It exits with 2 if anything is unsafe.

Example:
  archipelago doctor --store ocfs2:/san/archipelago`;

async function examine(sources: Sources, asJson: boolean): Promise<void> {
  // So that it takes the settings file of `serve` or of a blocker as it is.
  const { values, chosen } = resolveSettings({ ...SERVE_SETTINGS, ...BLOCKER_SETTINGS }, sources);
  checkOneStore(chosen);
  const store = formatLocation(locationOf(values));
  const findings = await (await import("../blocker/stores.ts")).examineStore(values);
  const unsafeCount = findings.filter(({ level }) => level === "unsafe").length;

  const rows = findings.map(({ level, message }) => [level, message]);
  await print(asJson ? toJson({ store, safe: unsafeCount === 0, findings }) : `${formatTable(rows)}\n`);
  if (unsafeCount === 0) return;
  throw new ArchipelagoError(
    "invalid",
    `no server will start on ${store}; fix the ${counted(unsafeCount, "unsafe finding")}`,
  );
}

export function addDoctor(program: Command): void {
  const command = program
    .command("doctor")
    .description("check whether a store is safe and fast, as a server does when it starts")
    .addHelpText("after", HELP);
  const flags = addFlags(command, STORE_SETTINGS);
  command
    .option("--json", "print the findings as JSON")
    .action(({ json = false }: { json?: boolean }) => examine({ flags, environment: process.env }, json));
}
