import type { Command } from "commander";
import { parseAddress } from "../common/contracts/address.ts";
import { ArchipelagoError, ERROR_CODES } from "../common/contracts/errors.ts";
import {
  DEFAULT_SERVER_NAME,
  type TlsFiles,
  type TlsSettings,
  parseServerName,
  tlsFilesOf,
} from "../common/contracts/tls-files.ts";
import { print, toJson } from "../common/platform/output.ts";
import { DEFAULT_API_ADDRESS } from "../common/settings/defaults.ts";
import { createProgram, runProgram } from "../common/settings/program.ts";
import { receive, send } from "./verbs/backups.ts";
import { acceptLoss, clone, create, rename, resize, rm, rollback, snapshot } from "./verbs/changes.ts";
import { cache, handover, set, showmapped, status, unlock } from "./verbs/cluster.ts";
import { map, unmap } from "./verbs/devices.ts";
import { df, fsck, gc } from "./verbs/maintenance.ts";
import { diff, info, ls, stats } from "./verbs/queries.ts";
import { setting } from "./verbs/setting.ts";
import { exportImage, hash, importImage, publish } from "./verbs/transfers.ts";
import type { Verb } from "./verbs/verb.ts";

interface GlobalOptions extends TlsSettings {
  readonly api?: string;
  readonly json?: boolean;
}

const VERBS: Record<string, readonly Verb[]> = {
  "Volumes and snapshots:": [create, snapshot, clone, rollback, resize, rename, rm, ls, info, acceptLoss],
  "Holders and caches:": [set, showmapped, status, handover, unlock, cache],
  "Block devices on this host:": [map, unmap],
  "Data:": [importImage, exportImage, hash, publish, diff, send, receive],
  "The store:": [df, gc, fsck, stats],
};

function parsePath(text: string): string {
  if (text === "") throw new ArchipelagoError("invalid", "it is empty; give a path");
  return text;
}

function tlsFiles(options: GlobalOptions): TlsFiles | undefined {
  return tlsFilesOf({
    tlsCert: setting("tls-cert", options.tlsCert, parsePath),
    tlsKey: setting("tls-key", options.tlsKey, parsePath),
    tlsCa: setting("tls-ca", options.tlsCa, parsePath),
    tlsServerName: setting("tls-server-name", options.tlsServerName, parseServerName),
  });
}

async function runVerb(verb: Verb, command: Command): Promise<void> {
  const options = command.optsWithGlobals<GlobalOptions>();
  const address = setting("api", options.api, parseAddress) ?? parseAddress(DEFAULT_API_ADDRESS);
  // gRPC takes longer to load than all the rest, and help does without it.
  const { ApiClient } = await import("../common/transport/clients/api-client.ts");
  const admin = new ApiClient(address, tlsFiles(options));
  const outcome = await verb.run({ admin, options }, ...command.args).finally(() => admin.close());
  if (!outcome) return;
  if (outcome.failure) process.exitCode = ERROR_CODES[outcome.failure].exit;
  await print(options.json ? toJson(outcome.json) : outcome.text && `${outcome.text}\n`);
}

function examplesHelp(lines: readonly string[]): string {
  return `\nExample:\n${lines.map((line) => `  vlmc ${line}`.trimEnd()).join("\n")}`;
}

const program = createProgram("vlmc", "Manages the volumes and snapshots of an Archipelago server.")
  .option("--api <ADDR>", `unix:PATH or HOST:PORT (default: $ARCHIPELAGO_API, or ${DEFAULT_API_ADDRESS})`)
  .option("--tls-cert <FILE>", "a client certificate, for mutual TLS (default: $ARCHIPELAGO_TLS_CERT)")
  .option("--tls-key <FILE>", "its key (default: $ARCHIPELAGO_TLS_KEY)")
  .option("--tls-ca <FILE>", "the CA of the server (default: $ARCHIPELAGO_TLS_CA)")
  .option(
    "--tls-server-name <NAME>",
    `the name in its certificate (default: $ARCHIPELAGO_TLS_SERVER_NAME, or ${DEFAULT_SERVER_NAME})`,
  )
  .option("--json", "print the result, or the error, as JSON")
  .addHelpText("after", examplesHelp(["create disk --size 10G", "help create"]));
let outputIsData = false;

for (const [group, verbs] of Object.entries(VERBS)) {
  for (const verb of verbs) {
    const command = program
      .command(`${verb.name} ${verb.operands ?? ""}`.trim())
      .helpGroup(group)
      .description(verb.description)
      .addHelpText("after", examplesHelp(verb.examples.map((example) => `${verb.name} ${example}`)));
    verb.addOptions?.(command);
    command.action(() => {
      outputIsData = verb.ownsOutput?.(command.args) ?? false;
      return runVerb(verb, command);
    });
  }
}

// Not awaited, since its bundle is CommonJS.
void runProgram(program, async ({ code, message }) => {
  if (!program.opts<GlobalOptions>().json) return;
  const document = toJson({ error: { code, message } });
  if (outputIsData) process.stderr.write(document);
  else await print(document);
});
