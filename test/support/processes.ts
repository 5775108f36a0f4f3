import { readFileSync, readdirSync } from "node:fs";
import { KiB } from "./units.ts";

function numberIn(pid: number, file: "status" | "io", field: string): number {
  const text = readFileSync(`/proc/${pid}/${file}`, "utf8");
  return Number(new RegExp(`^${field}:\\s*(\\d+)`, "m").exec(text)![1]);
}

/** Includes a mapped pool. */
export function peakResidentBytes(pid: number): number {
  return numberIn(pid, "status", "VmHWM") * KiB;
}

/** Leaves out a mapped pool, and the program's files. */
export function privateResidentBytes(pid: number): number {
  return numberIn(pid, "status", "RssAnon") * KiB;
}

/** To files and sockets alike. */
export function writtenBytes(pid: number): number {
  return numberIn(pid, "io", "wchar");
}

export function descriptorCount(pid: number): number {
  return readdirSync(`/proc/${pid}/fd`).length;
}

/** Also true of one that its parent has yet to collect. */
export function hasEnded(pid: number): boolean {
  try {
    return /^State:\s*Z[^]*^Threads:\s*1$/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return true;
  }
}
