import { describe } from "vitest";
import { blockerContract } from "../../component/contract/blocker.ts";
import { objectStoreContract } from "../../component/contract/object-store.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("the RADOS blocker", () => {
  const open = () => new TestStore().open();
  describe("as an object store", () => objectStoreContract(open));
  describe("as a blocker", () => blockerContract(open));
});
