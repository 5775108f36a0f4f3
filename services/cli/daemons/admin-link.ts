import type { Admin } from "../../common/admin.ts";
import { parseAddress } from "../../common/address.ts";
import { withDeadline } from "../../common/concurrency.ts";
import { ArchipelagoError } from "../../common/errors.ts";
import { Peers } from "../../common/link/peers.ts";
import type { Logger } from "../../common/log.ts";
import { tlsFilesOf } from "../../common/tls/files.ts";
import { ApiClient } from "../api-client.ts";
import type { UndoSteps } from "../lifecycle.ts";
import type { SecuritySettings } from "../settings.ts";
import { findMembers } from "./network.ts";
import type { PeerLists } from "./settings.ts";

const PATIENCE_MS = 20_000;

export interface AdminLink {
  readonly mapperds: Peers<Admin>;
  readonly findAdmin: () => Promise<Admin>;
}

/** The mapperds' API. Their streams' heartbeats say which are alive, and end the calls to one that is not. */
export async function linkToAdmin(
  settings: SecuritySettings & PeerLists<"mapperds">,
  undo: UndoSteps,
  log: Logger,
): Promise<AdminLink> {
  const mapperds = Peers.connect(
    (await findMembers(settings, undo, log)).mapperds,
    (session, address): Admin => {
      const client = new ApiClient(parseAddress(address), tlsFilesOf(settings));
      void session.ended.then(() => client.close());
      return client;
    },
    log,
  );
  undo.push(() => mapperds.close());
  const findAdmin = (): Promise<Admin> =>
    withDeadline(mapperds.awaitOne(0), PATIENCE_MS).catch(() => {
      throw new ArchipelagoError("unavailable", "no mapperd can be reached; see whether its pods are ready");
    });
  return { mapperds, findAdmin };
}
