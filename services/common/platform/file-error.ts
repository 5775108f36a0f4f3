import { ArchipelagoError, type ErrorCode, errnoOf, toArchipelagoError } from "../contracts/errors.ts";

const EXPLANATIONS: Partial<Record<string, readonly [ErrorCode, string]>> = {
  ENOENT: ["not-found", "no such file or directory; check the path"],
  ENOTDIR: ["not-found", "a part of the path is not a directory; check the path"],
  EISDIR: ["invalid", "it is a directory; name a file"],
  EACCES: ["io", "permission was denied; check the owner and mode"],
  EROFS: ["io", "the filesystem is read-only; choose another place"],
  EBUSY: ["busy", "the device is in use; unmount it first"],
  EFBIG: ["no-space", "the filesystem allows no file of that size; choose another place"],
  ENOSPC: ["no-space", "the filesystem is full; free some space or choose another place"],
};

/** Words a failure on a file that the user named. `action` completes "cannot ...". */
export function fileError(action: string, error: unknown): ArchipelagoError {
  if (error instanceof ArchipelagoError) return error;
  const plain = toArchipelagoError(error);
  const [code, explanation] = EXPLANATIONS[errnoOf(error) ?? ""] ?? [plain.code, plain.message];
  return new ArchipelagoError(code, `cannot ${action}: ${explanation}`, { cause: error });
}
