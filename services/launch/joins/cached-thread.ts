import { runShardThread } from "../../cached/shard-thread.ts";
import { Catalog } from "../../mapperd/catalog/catalog.ts";

await runShardThread((store) => Catalog.open(store));
