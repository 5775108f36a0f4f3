import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { parseAddress } from "../../../services/common/contracts/address.ts";
import { ApiClient } from "../../../services/common/transport/clients/api-client.ts";
import type { Member } from "../../../services/launch/local-cluster/plan.ts";
import { type TlsPaths, flagsOf } from "../../support/certificates.ts";
import { CheckedDisk } from "../../support/checked-disk.ts";
import { Cluster } from "../../support/cluster.ts";
import { NbdClient, OPT, infoData } from "../../support/nbd-client.ts";
import { RandomWriter } from "../../support/random-writer.ts";
import { MiB } from "../../support/units.ts";
import { MountedSecret, foreign, nodeOptions, service } from "./fixture.ts";

const WORKER_COUNT = 2;

it("a cluster moves to a new CA under I/O, with no restart and no lost link", async () => {
  const secret = new MountedSecret(service);
  const flags = [...flagsOf(secret), `--workers=${WORKER_COUNT}`, "--nbd-tls=require"];
  const cluster = new Cluster({ flags });
  onTestFinished(() => cluster.dispose());
  await cluster.start();
  const logOf = ({ name }: Member): string =>
    readFileSync(join(cluster.dataDirectory, "run", `${name}.log`), "utf8");
  const untilAllLogged = (text: string, times: number): Promise<unknown> =>
    cluster.child.until(`every thread to log "${text}"`, () =>
      cluster.members.every(
        (member) => logOf(member).split(text).length > times * (member.role === "cached" ? WORKER_COUNT : 1),
      ),
    );
  const apiAs = (paths: TlsPaths): ApiClient => {
    const client = new ApiClient(parseAddress(cluster.apiAddress), paths);
    onTestFinished(() => client.close());
    return client;
  };
  const openAs = async (paths: TlsPaths): Promise<NbdClient> => {
    const client = await (
      await NbdClient.greet(parseAddress(cluster.nbdAddress))
    ).startTls(nodeOptions(paths, paths.ca));
    onTestFinished(() => void client.socket.destroy());
    await client.option(OPT.GO, infoData("disk"));
    return client;
  };

  await apiAs(service).create("disk", 16 * MiB);
  const disk = new CheckedDisk(await openAs(service));
  const writer = new RandomWriter(disk, 1);
  await writer.progress(100);
  const before = cluster.members;

  secret.update({ ...service, key: foreign.key });
  await untilAllLogged("keeping the former ones", 1);
  expect(await apiAs(service).list()).toHaveLength(1);

  const both = [service.ca, foreign.ca];
  const steps = [
    () => secret.update(service, both),
    () => secret.update(foreign, both),
    () => secret.update(foreign),
  ];
  for (const [index, step] of steps.entries()) {
    step();
    await untilAllLogged("reloaded the TLS files", index + 1);
    await writer.progress(100);
  }
  await writer.stop();
  await disk.check("process");
  expect(cluster.members).toEqual(before);
  // A starved machine may make a peer fall silent, but nothing may close a link or refuse one.
  expect(before.map(logOf).join("")).not.toMatch(/refused|"reason":"(?!silent).*lost touch/);

  const former = { ...service, ca: foreign.ca };
  await expect(apiAs(former).list()).rejects.toThrow("does not trust this certificate");
  await expect(openAs(former)).rejects.toThrow("closed");
  expect((await openAs(foreign)).sizeBytes).toBe(16 * MiB);

  // A restarted service has never known the old CA, so its links show what the others use now.
  await cluster.restart("cached1");
  const api = apiAs(foreign);
  await cluster.child.until("its links", async () =>
    (await api.status()).every(({ state }) => state !== "down"),
  );
});
