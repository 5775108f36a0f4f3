import {
  CACHES,
  DISCOVERY_SETTINGS,
  type PeerLists,
  SYNAPSES,
  peerList,
} from "../common/settings/peer-settings.ts";
import { type DaemonSettings, listenerSettings, named } from "../common/settings/process-settings.ts";
import { seconds } from "../common/settings/schemas.ts";
import type { SettingTable } from "../common/settings/setting.ts";

export interface MapperdSettings
  extends DaemonSettings, PeerLists<"synapses" | "caches" | "vlmcds" | "mapperds" | "blockers"> {
  readonly name: string;
  readonly gcIntervalSeconds: number;
}

export const MAPPERD_SETTINGS: SettingTable<MapperdSettings> = {
  name: named("name", "its name in --mapperds"),
  synapses: SYNAPSES,
  caches: CACHES,
  gcIntervalSeconds: {
    name: "gc-interval",
    placeholder: "SECONDS",
    description: "how often garbage is collected; 0 for only on request",
    fallback: "600",
    schema: seconds,
  },
  vlmcds: peerList("vlmcds", "every vlmcd; one that is left out counts as dead", { required: true }),
  mapperds: peerList(
    "mapperds",
    "every mapperd; the imports and exports of one that is left out are cut short",
  ),
  blockers: peerList("blockers", "the blockers, for vlmc status and stats"),
  ...DISCOVERY_SETTINGS,
  ...listenerSettings(10810, "vlmc and the vlmcds"),
};
