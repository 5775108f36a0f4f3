import { createHash, type Hash } from "node:crypto";
import { parentPort } from "node:worker_threads";
import type { DigestRequest } from "./digests.ts";

const open = new Map<number, Hash>();

parentPort!.on("message", ({ id, algorithm, data, isLast }: DigestRequest) => {
  const hash = open.get(id) ?? createHash(algorithm);
  if (data) hash.update(data);
  if (isLast) open.delete(id);
  else open.set(id, hash);
  parentPort!.postMessage(isLast ? hash.digest("hex") : "");
});
