import { run } from "./child.ts";

/** Runs qemu-io commands, which must all succeed. Like any QEMU, it flushes before it leaves. */
export function qemuIo(uri: string, ...commands: string[]): Promise<string> {
  const readOnly = commands.every((command) => command.startsWith("read "));
  const options = ["--format=raw", "--cache=writeback", "--discard=unmap", ...(readOnly ? ["-r"] : [])];
  return run("qemu-io", ...options, ...commands.flatMap((command) => ["-c", command]), uri);
}
