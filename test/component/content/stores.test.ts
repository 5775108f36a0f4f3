import { describe, onTestFinished } from "vitest";
import { FileBlocker } from "../../../services/blocker/file/file-blocker.ts";
import { Scratch } from "../../support/scratch.ts";
import { sharingContract } from "./sharing.ts";

describe("deduplication in a directory", () =>
  sharingContract(async () => {
    const scratch = new Scratch();
    const blockers = [await FileBlocker.open(scratch.directory), await FileBlocker.open(scratch.directory)];
    onTestFinished(() =>
      Promise.all(blockers.map((blocker) => blocker.close())).then(() => scratch.remove()),
    );
    return blockers;
  }));
