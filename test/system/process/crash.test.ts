import { describeWith } from "../../support/tools.ts";
import { crashContract } from "./crashes.ts";

describeWith(["qemu-nbd"], "a writing QEMU with reconnect-delay", () => crashContract());
