#!/usr/bin/env node
import type { SettingTable } from "./config/setting.ts";
import { type Sources, addFlags } from "./config/sources.ts";
import { createProgram, runProgram } from "./program.ts";
import { SERVE_SETTINGS, loadServeSettings } from "./settings.ts";

interface Service {
  readonly description: string;
  readonly example: string;
  readonly settings: SettingTable<object>;
  /** Imports its code, so that no command loads another's. */
  run(sources: Sources): Promise<void>;
}

const COMMANDS: Record<string, Service> = {
  serve: {
    description: "serve volumes over NBD, with every service in this one process",
    example: "--data ./data --nbd unix:nbd.sock --api unix:api.sock --cache-size 1G",
    settings: SERVE_SETTINGS,
    async run(sources) {
      const settings = loadServeSettings(sources);
      await (await import("./serve-command.ts")).serve(settings);
    },
  },
};

const SOURCES_HELP = `A flag such as --cache-size overrides the variable ARCHIPELAGO_CACHE_SIZE, which
overrides the key cache-size in the file.`;

const program = createProgram("archipelago", "Thin, copy-on-write volumes served over NBD.");
for (const [name, service] of Object.entries(COMMANDS)) {
  const command = program
    .command(name)
    .description(service.description)
    .addHelpText("after", `\n${SOURCES_HELP}\n\nExample:\n  archipelago ${name} ${service.example}`);
  const flags = addFlags(command, service.settings);
  command.action(() => service.run({ flags, environment: process.env }));
}
await runProgram(program);
