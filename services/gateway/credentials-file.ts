import { readFile } from "node:fs/promises";
import { ArchipelagoError, toArchipelagoError } from "../common/contracts/errors.ts";
import { repeat } from "../common/platform/concurrency.ts";
import { fileError } from "../common/platform/file-error.ts";
import type { UndoSteps } from "../common/platform/lifecycle.ts";
import type { Logger } from "../common/platform/log.ts";
import { decodeText } from "../common/settings/text-file.ts";
import { parseCredentials } from "./credentials.ts";
import type { Credentials } from "./tokens.ts";

/** Reading the file sees every way of replacing it, which inotify does not. */
const POLL_MS = 500;

async function readText(path: string): Promise<string> {
  try {
    return decodeText(await readFile(path), path);
  } catch (error) {
    throw fileError(`read the credentials file ${path}`, error);
  }
}

/** Gives the file's users as they are now. It may become empty, to shut everyone out, but not start so. */
export async function followCredentials(
  path: string,
  undo: UndoSteps,
  log: Logger,
): Promise<() => Credentials> {
  const parse = (text: string): Credentials =>
    parseCredentials(text.split("\n"), (line) => `${path}, line ${line}`);
  let loaded = await readText(path);
  let credentials = parse(loaded);
  if (credentials.size === 0)
    throw new ArchipelagoError("invalid", `${path} has no users; write ACCOUNT:USER KEY on a line for each`);

  let lastSeen = loaded;
  let complaint: string | undefined;
  const refresh = async (): Promise<void> => {
    const text = await readText(path);
    // A change is taken up the second time that it is seen, so not while the file is being written.
    if (text === lastSeen && text !== loaded) {
      credentials = parse(text);
      loaded = text;
      log.info({ file: path, users: credentials.size }, "reloaded the credentials");
    }
    lastSeen = text;
    complaint = undefined;
  };
  const complain = (thrown: unknown): void => {
    const error = toArchipelagoError(thrown).message;
    if (error !== complaint)
      log.error({ error }, "cannot use the credentials file; keeping the former users");
    complaint = error;
  };
  undo.push(repeat(POLL_MS, refresh, complain));
  return () => credentials;
}
