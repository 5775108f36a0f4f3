import { DISCOVERY_SETTINGS, type PeerLists, peerList } from "../common/settings/peer-settings.ts";
import { type DaemonSettings, listenerSettings } from "../common/settings/process-settings.ts";
import type { SettingTable } from "../common/settings/setting.ts";

export interface SynapseSettings extends DaemonSettings, PeerLists<"blockers"> {}

export const SYNAPSE_SETTINGS: SettingTable<SynapseSettings> = {
  blockers: peerList("blockers", "the blockers, which must all see the same store", { required: true }),
  ...DISCOVERY_SETTINGS,
  ...listenerSettings(10830, "the other services"),
};
