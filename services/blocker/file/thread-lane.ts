import { Worker } from "node:worker_threads";
import { ArchipelagoError, type ErrorCode } from "../../common/contracts/errors.ts";
import { OBJECT_BYTES } from "../../common/contracts/geometry.ts";
import { entryPoint } from "../../common/platform/installation.ts";
import type { Lane } from "./lane.ts";
import type { OperationName, Operations } from "./operations.ts";

export interface DiskOptions {
  /** Only for a filesystem on which an open file shows what other hosts write. NFS is not one. */
  readonly keepsFilesOpen?: boolean;
}

export interface ThreadSetup extends DiskOptions {
  readonly directory: string;
  readonly staging: SharedArrayBuffer;
}
export type ThreadRequest = readonly [name: OperationName, args: unknown[]];
export type ThreadReply =
  readonly [code: undefined, result: unknown] | readonly [code: ErrorCode, message: string];

const THREAD_MAIN = entryPoint("file-thread");

/**
 * A thread that runs whole operations. A write is a dozen system calls, any of which may block; this
 * way they cost the event loop one message.
 */
export class ThreadLane implements Lane {
  readonly staging: Buffer;
  readonly #worker: Worker;
  #settle: ((reply: ThreadReply) => void) | undefined;

  constructor(directory: string, options: DiskOptions) {
    const setup: ThreadSetup = { ...options, directory, staging: new SharedArrayBuffer(OBJECT_BYTES) };
    this.staging = Buffer.from(setup.staging);
    // No "error" listener: a thread that dies takes the process with it, and a restart is only a pause.
    this.#worker = new Worker(THREAD_MAIN, {
      workerData: setup,
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    this.#worker.on("message", (reply: ThreadReply) => this.#settle?.(reply));
  }

  call<Name extends OperationName>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<ReturnType<Operations[Name]>> {
    return new Promise((resolve, reject) => {
      this.#settle = ([code, value]) => {
        if (code === undefined) resolve(value as ReturnType<Operations[Name]>);
        else reject(new ArchipelagoError(code, value));
      };
      this.#worker.postMessage([name, args] satisfies ThreadRequest);
    });
  }

  async close(): Promise<void> {
    const exited = new Promise((resolve) => this.#worker.once("exit", resolve));
    this.#worker.postMessage(undefined);
    await exited;
  }
}
