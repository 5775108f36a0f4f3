import { Child, type ChildOptions, type Outcome } from "../../support/child.ts";
import { type Server, commandOf } from "../../support/server.ts";

/** Runs `vlmc` in the server's scratch directory. */
export function vlmcIn(server: Server, args: readonly string[], env: ChildOptions["env"] = {}): Child {
  return new Child([...commandOf("vlmc"), ...args], {
    cwd: server.scratch.directory,
    env: { ARCHIPELAGO_API: server.apiAddress, ...env },
  });
}

/** Runs a bash line in the server's scratch directory, where `"$@"` is `vlmc`. */
export function shellIn(server: Server, line: string): Promise<Outcome> {
  return new Child(["bash", "-o", "pipefail", "-c", line, "bash", ...commandOf("vlmc")], {
    cwd: server.scratch.directory,
    env: { ARCHIPELAGO_API: server.apiAddress },
  }).finish();
}

/** The command lines that a banner suggests. */
export function suggestedCommands(banner: string): string[] {
  return banner.match(/(?<=^ {2})\S.*/gm) ?? [];
}
