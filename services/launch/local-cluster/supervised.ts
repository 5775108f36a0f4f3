import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { entryPoint } from "../../common/platform/installation.ts";
import type { Logger } from "../../common/platform/log.ts";
import type { PlannedService } from "./plan.ts";

const ARCHIPELAGO = entryPoint("archipelago");
/** For one that dies before it is ready, so that it does not spin. */
const RESTART_AFTER_FAILURE_MS = 1000;
/** Longer than a service takes to give up by itself. Only a frozen one gets here. */
const STOP_MS_MAX = 30_000;

/** One service's process, started again whenever it ends. */
export class Supervised {
  readonly planned: PlannedService;
  readonly #directory: string;
  readonly #logPath: string;
  readonly #log: Logger;
  readonly #onStart: () => void;
  #child: ChildProcess | undefined;
  #restart: NodeJS.Timeout | undefined;
  #isWanted = true;

  constructor(planned: PlannedService, directory: string, log: Logger, onStart: () => void) {
    this.planned = planned;
    this.#directory = directory;
    this.#logPath = join(directory, `${planned.member.name}.log`);
    this.#log = log.child({ service: planned.member.name });
    this.#onStart = onStart;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  /** Resolves once it is ready. If the first start fails, there is no second. */
  async start(): Promise<void> {
    if (await this.#launch()) return;
    this.#isWanted = false;
    clearTimeout(this.#restart);
    const lastWords = readFileSync(this.#logPath, "utf8").trim().split("\n").at(-1);
    throw new ArchipelagoError("io", `${this.planned.member.name} did not start: ${lastWords}`);
  }

  #launch(): Promise<boolean> {
    const logFile = openSync(this.#logPath, "a");
    const child = (this.#child = spawn(process.execPath, [ARCHIPELAGO, ...this.planned.args], {
      cwd: this.#directory,
      // The cluster's own settings must not reach a service that reads them differently.
      env: Object.fromEntries(
        Object.entries(process.env).filter(([name]) => !name.startsWith("ARCHIPELAGO_")),
      ),
      stdio: ["ignore", "pipe", logFile, "ipc"],
      // Out of reach of Ctrl-C, which would stop the store before the caches have written back.
      detached: true,
    }));
    closeSync(logFile);
    this.#onStart();
    return new Promise((resolve) => {
      let wasReady = false;
      child.stdout?.on("data", () => resolve((wasReady = true)));
      child.once("exit", (code, signal) => {
        resolve(false);
        if (!this.#isWanted) return;
        this.#log.warn({ code, signal }, "a service has ended; starting it again");
        this.#restart = setTimeout(() => void this.#launch(), wasReady ? 0 : RESTART_AFTER_FAILURE_MS);
      });
    });
  }

  /** Whether it ended cleanly. */
  async stop(): Promise<boolean> {
    this.#isWanted = false;
    clearTimeout(this.#restart);
    const child = this.#child;
    if (!child || child.exitCode !== null || child.signalCode !== null) return false;
    const exited = once(child, "exit");
    child.kill("SIGTERM");
    child.kill("SIGCONT");
    const lastResort = setTimeout(() => child.kill("SIGKILL"), STOP_MS_MAX);
    await exited;
    clearTimeout(lastResort);
    return child.exitCode === 0;
  }
}
