import type { TestProject } from "vitest/node";
import { attempt } from "../../support/child.ts";
import { CEPH_TOOLS, CephCluster, installCeph } from "./ceph-cluster.ts";

/** Starts the cluster that the tests share, each in a namespace of its own. */
export default async function setUp(project: TestProject) {
  installCeph();
  // Each suite then says what is missing.
  for (const tool of CEPH_TOOLS) if ((await attempt("sh", "-c", `command -v ${tool}`)).code !== 0) return;
  const ceph = await new CephCluster().start();
  project.provide("cephConfiguration", ceph.configuration);
  return () => ceph.dispose();
}
