import { randomUUID } from "node:crypto";
import { inject, onTestFinished } from "vitest";
import { RadosBlocker } from "../../../services/blocker/rados/rados-blocker.ts";
import { run } from "../../support/child.ts";
import type { ServerOptions } from "../../support/server.ts";
import { describeWith } from "../../support/tools.ts";
import { CEPH_TOOLS, POOL } from "./ceph-cluster.ts";

export function describeCeph(title: string, suite: () => void): void {
  describeWith([...CEPH_TOOLS, "qemu-nbd"], title, suite);
}

/** A new namespace, in the shared cluster unless another is named. */
export class TestStore {
  readonly location = { kind: "rados", pool: POOL, namespace: randomUUID() } as const;
  readonly name = `rados:${POOL}/${this.location.namespace}`;
  readonly access: { configuration: string; user: string };

  constructor(configuration: string = inject("cephConfiguration")) {
    this.access = { configuration, user: "admin" };
  }

  /** A server's options, with this as its store. */
  options({ flags = [], ...others }: ServerOptions = {}): ServerOptions {
    return { ...others, store: this.name, flags: ["--ceph-conf", this.access.configuration, ...flags] };
  }

  /** A blocker with a connection of its own, which is closed when the current test ends. */
  async open(): Promise<RadosBlocker> {
    const blocker = await RadosBlocker.open(this.location, this.access);
    onTestFinished(() => blocker.close());
    return blocker;
  }

  /** Runs one of Ceph's commands as the administrator. */
  tool(command: string, ...args: string[]): Promise<string> {
    return run(command, "--conf", this.access.configuration, ...args);
  }

  rados(...args: string[]): Promise<string> {
    return this.tool("rados", "--pool", POOL, "--namespace", this.location.namespace, ...args);
  }

  /** The objects of volumes that the pool really has. */
  async dataObjects(): Promise<string[]> {
    return (await this.rados("ls")).split("\n").filter((name) => name.startsWith("arch.object."));
  }
}
