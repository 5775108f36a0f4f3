import type { MakeLocalHost } from "../../mapperd/assembly.ts";
import { mapperdDaemon } from "../../mapperd/main.ts";
import { VolumeServer } from "../../vlmcd/volume-server.ts";

/** A vlmcd with no clients and no cache. */
export const makeLocalHost: MakeLocalHost = (parts) =>
  new VolumeServer({
    ...parts,
    node: "",
    bootId: "",
    caches: { shards: () => [], isSilent: () => false },
    defaults: { cache: "off", mirror: false },
  });

export const start = mapperdDaemon(makeLocalHost);
