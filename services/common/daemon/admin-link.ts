import { type Address, parseAddress } from "../contracts/address.ts";
import type { Admin } from "../contracts/admin.ts";
import { ArchipelagoError } from "../contracts/errors.ts";
import { tlsFilesOf } from "../contracts/tls-files.ts";
import { withDeadline } from "../platform/concurrency.ts";
import type { UndoSteps } from "../platform/lifecycle.ts";
import type { Logger } from "../platform/log.ts";
import type { PeerLists } from "../settings/peer-settings.ts";
import type { SecuritySettings } from "../settings/process-settings.ts";
import { ApiClient } from "../transport/clients/api-client.ts";
import { Peers } from "../transport/streams/peers.ts";
import { findMembers } from "./network.ts";

const PATIENCE_MS = 20_000;

export interface AdminLink {
  readonly mapperds: Peers<Admin>;
  readonly findAdmin: () => Promise<Admin>;
}

type LinkSettings = SecuritySettings & PeerLists<"mapperds">;

/** A client of each mapperd. Their streams' heartbeats say which are alive, and end the calls to one that is not. */
export async function linkToMapperds<Client extends { close(): void }>(
  settings: LinkSettings,
  connect: (address: Address) => Client,
  undo: UndoSteps,
  log: Logger,
): Promise<{ mapperds: Peers<Client>; find: (key: number) => Promise<Client> }> {
  const mapperds = Peers.connect(
    (await findMembers(settings, undo, log)).mapperds,
    (session, address) => {
      const client = connect(parseAddress(address));
      void session.ended.then(() => client.close());
      return client;
    },
    log,
  );
  undo.push(() => mapperds.close());
  const find = (key: number): Promise<Client> =>
    withDeadline(mapperds.awaitOne(key), PATIENCE_MS).catch(() => {
      throw new ArchipelagoError("unavailable", "no mapperd can be reached; see whether its pods are ready");
    });
  return { mapperds, find };
}

export async function linkToAdmin(settings: LinkSettings, undo: UndoSteps, log: Logger): Promise<AdminLink> {
  const connect = (address: Address): ApiClient => new ApiClient(address, tlsFilesOf(settings));
  const { mapperds, find } = await linkToMapperds(settings, connect, undo, log);
  return { mapperds, findAdmin: () => find(0) };
}
