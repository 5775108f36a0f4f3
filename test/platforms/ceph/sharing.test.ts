import { sharingContract } from "../../component/content/sharing.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("deduplication in a pool", () =>
  sharingContract(async () => {
    const store = new TestStore();
    return [await store.open(), await store.open()];
  }),
);
