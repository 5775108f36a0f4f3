import { mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { lockStore } from "../../blocker/file/store-lock.ts";
import { type Address, parseAddress } from "../../common/contracts/address.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { type TlsFiles, tlsFilesOf } from "../../common/contracts/tls-files.ts";
import { checkSecurity } from "../../common/daemon/security.ts";
import { delay, settleAll } from "../../common/platform/concurrency.ts";
import { startUp, type UndoSteps } from "../../common/platform/lifecycle.ts";
import { createLogger } from "../../common/platform/log.ts";
import { print } from "../../common/platform/output.ts";
import { stopRequested } from "../../common/platform/process-signals.ts";
import { ApiClient } from "../../common/transport/clients/api-client.ts";
import { hasGateway, swiftAddress } from "../../gateway/settings.ts";
import { banner } from "../banner.ts";
import { type Member, planCluster, poolDirectory, ROLES, runDirectory } from "./plan.ts";
import type { ClusterSettings } from "./settings.ts";
import { Supervised } from "./supervised.ts";

const POLL_MS = 50;

/** Until each mapperd has found every service. Returns the names in the catalog. */
async function untilConnected(
  members: readonly Member[],
  tls: TlsFiles | undefined,
  isStopping: () => boolean,
): Promise<string[]> {
  let names: string[] = [];
  for (const api of members.flatMap((member) => member.api ?? [])) {
    const client = new ApiClient(parseAddress(api), tls);
    try {
      while (!isStopping() && (await client.status()).some(({ state }) => state === "down"))
        await delay(POLL_MS);
      names = (await client.list()).map(({ name }) => name);
    } finally {
      client.close();
    }
  }
  return names;
}

/** Runs the services until a signal arrives, and keeps DIR/cluster.json current meanwhile. */
export async function runCluster(settings: ClusterSettings): Promise<void> {
  checkSecurity(settings);
  const log = createLogger(settings.logLevel);
  let isStopping = false;
  const stopping = stopRequested().then(() => (isStopping = true));
  const directory = runDirectory(settings);
  const listPath = join(settings.data, "cluster.json");

  const start = async (undo: UndoSteps): Promise<{ text: string }> => {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    undo.push(lockStore(directory, "exclusive"));
    let isListed = false;
    const writeList = (): void => {
      if (!isListed) return;
      const list = services.map(({ planned, pid }) => ({ ...planned.member, pid }));
      try {
        writeFileSync(`${listPath}.tmp`, `${JSON.stringify(list, undefined, 2)}\n`);
        renameSync(`${listPath}.tmp`, listPath);
      } catch (error) {
        log.error({ err: error }, "cannot write cluster.json");
      }
    };
    const services = planCluster(settings).map(
      (planned) => new Supervised(planned, directory, log, writeList),
    );
    const members = services.map(({ planned }) => planned.member);

    rmSync(listPath, { force: true });
    const unclean: string[] = [];
    undo.push(() => {
      rmSync(listPath, { force: true });
      if (unclean.length > 0 && isListed) {
        throw new ArchipelagoError(
          "io",
          `${unclean.join(", ")} did not stop cleanly, so the caches are kept; see the logs in ${directory}`,
        );
      }
      if (isListed && !settings.keepCache) rmSync(poolDirectory(settings), { recursive: true, force: true });
    });
    for (const role of ROLES) {
      const group = services.filter(({ planned }) => planned.member.role === role);
      undo.push(() =>
        Promise.all(
          group.map(async (service) => (await service.stop()) || unclean.push(service.planned.member.name)),
        ),
      );
      await settleAll(group.map((service) => service.start()));
    }

    const names = await untilConnected(members, tlsFilesOf(settings), () => isStopping);
    isListed = true;
    writeList();
    const first = (key: "nbd" | "api"): Address =>
      parseAddress(members.flatMap((member) => member[key] ?? [])[0]!);
    const swift = hasGateway(settings) ? swiftAddress(settings) : undefined;
    return {
      text: `${banner({ nbd: first("nbd"), api: first("api"), swift }, names, settings)}${listPath} lists the services; their logs are in ${directory}.\n`,
    };
  };

  const cluster = await startUp(log, start);
  print(cluster.text).catch(() => undefined);
  await stopping;
  await cluster.stop();
}
