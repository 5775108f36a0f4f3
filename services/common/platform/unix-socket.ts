import { lstat, rm } from "node:fs/promises";
import { connect } from "node:net";
import { ArchipelagoError, errnoOf } from "../contracts/errors.ts";

/** Frees `path` for listening. A killed server leaves its socket behind; only that is removed. */
export async function claimSocketPath(path: string): Promise<void> {
  try {
    if (!(await lstat(path)).isSocket()) {
      throw new ArchipelagoError(
        "exists",
        `cannot listen on ${path}: it exists and is not a socket; move it away or choose another path`,
      );
    }
    if (await hasListener(path)) {
      throw new ArchipelagoError(
        "busy",
        `cannot listen on ${path}: another server is listening there; stop it or choose another path`,
      );
    }
    await rm(path, { force: true });
  } catch (error) {
    if (errnoOf(error) === "ENOENT") return;
    if (error instanceof ArchipelagoError) throw error;
    throw new ArchipelagoError(
      "io",
      `cannot listen on ${path} (${errnoOf(error)}); check the path and its permissions, or choose another`,
      { cause: error },
    );
  }
}

function hasListener(path: string): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const probe = connect(path, () => {
      probe.destroy();
      resolve(true);
    });
    probe.on("error", (error) => {
      const errno = errnoOf(error);
      if (errno === "ECONNREFUSED") resolve(false);
      // A full backlog: the listener is there, but busy or frozen.
      else if (errno === "EAGAIN") resolve(true);
      else reject(error);
    });
  });
}
