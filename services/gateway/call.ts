import type { FilePath, Files } from "../common/contracts/files.ts";
import type { Exchange } from "./exchange.ts";

export type Direction = "upload" | "download";

/** A request whose token is good for the account in its path. */
export interface Call {
  readonly exchange: Exchange;
  readonly files: Files;
  /** Its name is empty for a container, and its container too for an account. */
  readonly path: FilePath;
  readonly query: ReadonlyMap<string, string>;
  /** Waits for the account's turn. Whatever holds much memory runs in here. */
  readonly transfer: <T>(direction: Direction, work: () => Promise<T>) => Promise<T>;
}

export type Handler = (call: Call) => Promise<void>;
