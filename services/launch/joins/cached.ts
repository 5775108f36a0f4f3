import { cachedDaemon } from "../../cached/main.ts";
import { Catalog } from "../../mapperd/catalog/catalog.ts";

// A cached reads the store's identity with mapperd's code for the catalog.
export const start = cachedDaemon((store) => Catalog.open(store));
