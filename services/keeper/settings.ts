import type { Address } from "../common/contracts/address.ts";
import { DEFAULT_KEEPER_SOCKET, stateDirectoryBeside } from "../common/settings/defaults.ts";
import { PROCESS_SETTINGS, type ProcessSettings } from "../common/settings/process-settings.ts";
import { address, choice, path, toggle } from "../common/settings/schemas.ts";
import type { SettingTable } from "../common/settings/setting.ts";
import type { DriverChoice } from "./drivers.ts";

export interface KeeperSettings extends Pick<ProcessSettings, "http" | "logLevel"> {
  readonly listen: Address;
  readonly stateDir: string;
  readonly driver: DriverChoice;
  readonly exitWhenIdle: boolean;
}

/** No TLS: only root on this host can open the socket. */
export const KEEPER_SETTINGS: SettingTable<KeeperSettings> = {
  listen: {
    name: "listen",
    placeholder: "unix:PATH",
    description: "where vlmc and the CSI node plugin connect",
    fallback: `unix:${DEFAULT_KEEPER_SOCKET}`,
    schema: (directory) =>
      address(directory).refine(
        ({ kind }) => kind === "unix",
        "a keeper serves only its host; write unix:PATH",
      ),
  },
  stateDir: {
    name: "state-dir",
    placeholder: "DIR",
    description: "where it notes its devices, for the next keeper",
    fallback: stateDirectoryBeside(DEFAULT_KEEPER_SOCKET),
    schema: path,
  },
  driver: {
    name: "driver",
    placeholder: "DRIVER",
    description: "kernel, fuse, or auto for the kernel's NBD driver if it is there",
    fallback: "auto",
    schema: () => choice(["auto", "kernel", "fuse"]),
  },
  exitWhenIdle: {
    name: "exit-when-idle",
    description: "end once there is no device",
    fallback: "false",
    schema: toggle,
  },
  http: PROCESS_SETTINGS.http,
  logLevel: PROCESS_SETTINGS.logLevel,
};
