import { STORE_SETTINGS, type StoreSettings } from "../../blocker/settings.ts";
import { CACHED_SETTINGS, type CachedSettings } from "../../cached/settings.ts";
import { integer } from "../../common/settings/schemas.ts";
import type { SettingTable } from "../../common/settings/setting.ts";
import { VLMCD_SETTINGS, type VlmcdSettings } from "../../vlmcd/settings.ts";
import { SERVE_SETTINGS, type ServeSettings } from "../serve/settings.ts";

export interface ClusterSettings
  extends
    StoreSettings,
    Pick<ServeSettings, "flashSize">,
    Pick<ServeSettings, "cacheDir" | "keepCache" | "dirtyAgeSeconds" | "gcIntervalSeconds" | "logLevel">,
    Pick<ServeSettings, "tlsCert" | "tlsKey" | "tlsCa" | "tlsServerName" | "nbdTls" | "nbdTlsCa">,
    Pick<ServeSettings, "swift" | "swiftCredentials" | "swiftTlsCert" | "swiftTlsKey">,
    Pick<CachedSettings, "cacheSize" | "workers">,
    Pick<VlmcdSettings, "cacheMode" | "mirror"> {
  readonly port: number | undefined;
}

const { cacheDir, keepCache, dirtyAgeSeconds, gcIntervalSeconds, logLevel } = SERVE_SETTINGS;
const { tlsCert, tlsKey, tlsCa, tlsServerName, nbdTls, nbdTlsCa } = SERVE_SETTINGS;
const { swift, swiftCredentials, swiftTlsCert, swiftTlsKey } = SERVE_SETTINGS;
const { cacheMode, mirror } = VLMCD_SETTINGS;

export const CLUSTER_SETTINGS: SettingTable<ClusterSettings> = {
  ...STORE_SETTINGS,
  data: {
    ...STORE_SETTINGS.data,
    description: "for cluster.json, the sockets and, without --store, the volumes",
  },
  port: {
    name: "port",
    placeholder: "PORT",
    description: "use TCP on loopback, on ports from this one up (default: Unix sockets in DIR/run)",
    schema: () => integer(1024, 65_000),
  },
  cacheSize: {
    ...CACHED_SETTINGS.cacheSize,
    description: "RAM for each of the three caches",
    fallback: "512M",
  },
  flashSize: {
    ...SERVE_SETTINGS.flashSize,
    description: "gives each cache a flash tier of this size, in a file in DIR",
    check: undefined,
  },
  workers: { ...CACHED_SETTINGS.workers, description: "how many cores each cache uses" },
  ...{ cacheMode, mirror, cacheDir, keepCache, dirtyAgeSeconds, gcIntervalSeconds, logLevel },
  ...{ tlsCert, tlsKey, tlsCa, tlsServerName, nbdTls, nbdTlsCa },
  ...{ swiftCredentials, swiftTlsCert, swiftTlsKey },
  swift: {
    ...swift,
    check: (listener, others) =>
      listener?.kind === "tcp" && listener.port === 0
        ? "a restart would move the gateway to another port; choose one"
        : swift.check?.(listener, others),
  },
};
