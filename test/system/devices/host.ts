import { parseAddress } from "../../../services/common/contracts/address.ts";
import type { MappedDevice } from "../../../services/common/contracts/devices.ts";
import { KeeperClient } from "../../../services/common/transport/clients/keeper-client.ts";
import type { Server } from "../../support/server.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";

/** A machine with a keeper. Its shell has /mnt and /tmp/seed, which is 1 MiB of random bytes. */
export abstract class Host {
  readonly server: Server;
  #keeper?: KeeperClient;

  constructor(server: Server) {
    this.server = server;
  }

  /** The server, as the keeper reaches it. */
  abstract get nbdAddress(): string;
  /** Runs a shell command that may fail. Several can run at once. */
  abstract attempt(command: string): Promise<{ code: number | null; output: string }>;

  get keeper(): KeeperClient {
    return this.#keeper!;
  }

  /** Runs shell commands that must all succeed, and gives their output. */
  async run(command: string): Promise<string> {
    const { code, output } = await this.attempt(`set -e\n${command}`);
    if (code !== 0) throw new Error(`"${command}" ended with ${code}:\n${output}`);
    return output.trim();
  }

  /** Makes a volume, reserves it, and maps it under its own name. */
  async mapNew(name: string, sizeBytes = 64 * MiB): Promise<MappedDevice> {
    await this.server.api.create(name, sizeBytes);
    const { exportName } = await this.server.api.reserve(name, "host");
    return this.keeper.map({ key: name, nbd: this.nbdAddress, exportName, readOnly: false });
  }

  async find(key: string): Promise<MappedDevice | undefined> {
    return (await this.keeper.list()).find((device) => device.key === key);
  }

  async untilState(key: string, state: MappedDevice["state"]): Promise<void> {
    await until(`${key} to be ${state}`, async () => (await this.find(key))?.state === state, 50);
  }

  async untilInFlight(path: string, count: number): Promise<void> {
    const inFlight = `awk '{ print $1 + $2 }' ${sysfsOf(path)}/inflight`;
    await this.run(`until [ "$(${inFlight})" -ge ${count} ]; do sleep 0.05; done`);
  }

  protected connectKeeper(address?: string): void {
    this.#keeper?.close();
    this.#keeper = address === undefined ? undefined : new KeeperClient(parseAddress(address));
  }
}

export function sysfsOf(path: string): string {
  return path.replace("/dev", "/sys/block");
}

/** Commands that go past the page cache, to the given MiB of a device. */
export const writeSeed = (path: string, at: number) =>
  `dd if=/tmp/seed of=${path} bs=1M seek=${at} oflag=direct conv=notrunc status=none`;
export const readMiB = (path: string, at: number | string) =>
  `dd if=${path} bs=1M skip=${at} count=1 iflag=direct status=none`;
export const checkSeed = (path: string, at: number) => `${readMiB(path, at)} | cmp - /tmp/seed`;
export const checkZero = (path: string, at: number) =>
  `[ "$(${readMiB(path, at)} | md5sum)" = "$(head -c ${MiB} /dev/zero | md5sum)" ]`;
