import { constants } from "node:os";
import { getSystemErrorMap } from "node:util";
import { ArchipelagoError } from "../../common/contracts/errors.ts";

const { EACCES, EDQUOT, ENOENT, ENOSPC, EPERM, ETIMEDOUT } = constants.errno;
/** Ceph's name for ESHUTDOWN. */
const EBLOCKLISTED = 108;

/** `result` is what librados returned. */
export function describeResult(result: number): string {
  return getSystemErrorMap().get(result)?.[1] ?? `error ${-result}`;
}

export function operationError(result: number, store: string, object: string): ArchipelagoError {
  switch (-result) {
    case ENOSPC:
    case EDQUOT:
      return new ArchipelagoError(
        "no-space",
        `${store} is full or at its quota; make room with "vlmc rm" and "vlmc gc", or give the pool more space`,
      );
    case EPERM:
    case EACCES:
      return new ArchipelagoError(
        "io",
        `the Ceph user may not read and write ${store}; grant it "allow rw" there with "ceph auth caps"`,
      );
    case ENOENT:
      return new ArchipelagoError("io", `the pool of ${store} has been deleted; stop this process`);
    case EBLOCKLISTED:
      return new ArchipelagoError("io", `Ceph has blocklisted this client of ${store}; restart the process`);
    case ETIMEDOUT:
      return new ArchipelagoError("unavailable", `the OSDs of ${store} do not answer; see "ceph status"`);
    default:
      return new ArchipelagoError(
        "io",
        `${store} failed on ${object}: ${describeResult(result)}; see "ceph health detail"`,
      );
  }
}
