import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { until } from "./wait.ts";

export interface ChildOptions {
  readonly cwd?: string;
  /** Added to the inherited environment. */
  readonly env?: Record<string, string>;
}

export interface Outcome {
  /** `null` when a signal ended it, or it never started. */
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** Debian's nbdsh needs Debian's python3, and a user's PATH lacks the filesystem tools. */
export const TOOL_PATH = `/usr/bin:${process.env.PATH}:/usr/sbin:/sbin`;

const running = new Set<ChildProcessWithoutNullStreams>();
process.prependListener("exit", () => running.forEach((child) => child.kill("SIGKILL")));

/** A process whose output is collected, and which does not outlive this one. */
export class Child {
  stdout = "";
  stderr = "";
  readonly exited: Promise<Outcome>;
  readonly #argv: readonly string[];
  readonly #process: ChildProcessWithoutNullStreams;

  constructor(argv: readonly string[], { cwd, env }: ChildOptions = {}) {
    this.#argv = argv;
    const child = spawn(argv[0], argv.slice(1), { cwd, env: { ...process.env, PATH: TOOL_PATH, ...env } });
    this.#process = child;
    running.add(child);
    child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    child.on("error", (error) => (this.stderr += error.message));
    // Input to a process that has gone is reported through its exit.
    child.stdin.on("error", () => {});
    this.exited = new Promise((resolve) => {
      child.on("close", (code) => {
        running.delete(child);
        resolve({ code: child.pid ? code : null, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get pid(): number {
    return this.#process.pid!;
  }

  get isRunning(): boolean {
    return running.has(this.#process);
  }

  send(line: string): void {
    this.#process.stdin.write(`${line}\n`);
  }

  /** Like `until`, but fails with the process's output as soon as it has ended. */
  until<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
    return until(what, async () => {
      const wasRunning = this.isRunning;
      const value = await probe();
      if (!value && !wasRunning) throw this.#failure(`ended before ${what}`);
      return value;
    });
  }

  printed(pattern: RegExp): Promise<RegExpExecArray> {
    return this.until(`the output ${pattern}`, () => pattern.exec(this.stdout));
  }

  /** Ends its input and waits for it. */
  finish(): Promise<Outcome> {
    this.#process.stdin.end();
    return this.exited;
  }

  /** Ends its input, insists on exit code 0, and gives what it printed. */
  async succeed(): Promise<string> {
    const { code, stdout } = await this.finish();
    if (code !== 0) throw this.#failure(`ended with ${this.#process.signalCode ?? code}`);
    return stdout;
  }

  kill(signal: NodeJS.Signals = "SIGKILL"): Promise<Outcome> {
    this.#process.kill(signal);
    return this.exited;
  }

  #failure(event: string): Error {
    return new Error(
      `${this.#argv.join(" ")}\n${event}\n${this.stdout.slice(-4000)}${this.stderr.slice(-4000)}`,
    );
  }
}

/** Runs a command that must succeed, and gives its standard output. */
export function run(...argv: string[]): Promise<string> {
  return new Child(argv).succeed();
}

/** Runs a command that may fail. */
export function attempt(...argv: string[]): Promise<Outcome> {
  return new Child(argv).finish();
}
