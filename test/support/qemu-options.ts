import { parseAddress } from "../../services/common/contracts/address.ts";

/** Longer than any restart in a test takes. */
const RECONNECT_DELAY_SECONDS = 120;

/** QEMU block options for an NBD export whose server may restart. */
export function reconnectingDrive(nbdAddress: string, name: string): string {
  const address = parseAddress(nbdAddress);
  const server =
    address.kind === "unix"
      ? `server.type=unix,server.path=${address.path}`
      : `server.type=inet,server.host=${address.host},server.port=${address.port}`;
  return `driver=nbd,${server},export=${name},reconnect-delay=${RECONNECT_DELAY_SECONDS}`;
}
