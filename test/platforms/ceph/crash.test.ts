import { crashContract } from "../../system/process/crashes.ts";
import { describeCeph, TestStore } from "./stores.ts";

describeCeph("a QEMU that writes to a rados store", () =>
  crashContract((options) => new TestStore().options(options)),
);
