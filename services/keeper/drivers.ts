import { ArchipelagoError, toArchipelagoError } from "../common/contracts/errors.ts";
import type { Logger } from "../common/platform/log.ts";
import type { Driver } from "./driver.ts";
import { FuseDriver } from "./fuse/fuse-driver.ts";
import { KernelDriver } from "./kernel/kernel-driver.ts";

export type DriverChoice = "auto" | Driver["kind"];

/** `chosen` makes the new devices. An earlier keeper's may have another driver. */
export type Drivers = { readonly chosen: Driver } & { readonly [Kind in Driver["kind"]]?: Driver };

/** `directory` is where FUSE may mount for a moment. */
export async function openDrivers(choice: DriverChoice, directory: string, log: Logger): Promise<Drivers> {
  let kernel: Driver | undefined;
  try {
    kernel = await KernelDriver.open(log, { mayLoadModule: choice !== "fuse" });
  } catch (error) {
    const { message } = toArchipelagoError(error);
    if (choice === "kernel") throw new ArchipelagoError("unsupported", `${message}, or use --driver fuse`);
    if (choice === "auto")
      log.warn({ reason: message }, "falling back to FUSE and loop devices, which fail when the keeper ends");
  }
  return { kernel, chosen: kernel && choice !== "fuse" ? kernel : await FuseDriver.open(directory, log) };
}
