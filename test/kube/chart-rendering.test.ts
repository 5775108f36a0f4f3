import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { attempt } from "../support/child.ts";
import { apply, CHART, EXAMPLES, HELM, helm, RELEASE } from "./cluster.ts";

const examples = readdirSync(EXAMPLES);
const example = (name: string) => ["--values", join(EXAMPLES, name)];
const render = (...flags: string[]) => helm("template", RELEASE, CHART, ...flags);

async function objects(...flags: string[]) {
  return parseAllDocuments(await render(...flags)).flatMap((document) => document.toJS() ?? []);
}

async function workloads(...flags: string[]) {
  const all = (await objects(...flags)).filter(({ spec }) => spec?.template);
  return Object.fromEntries(all.map((object) => [object.metadata.name.slice(RELEASE.length + 1), object]));
}

/** With an account, since a dry run makes none for the pods that follow it. */
async function makeNamespace(name: string, account: string, labels = {}): Promise<string> {
  await apply({ apiVersion: "v1", kind: "Namespace", metadata: { name, labels } });
  await apply({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: account, namespace: name } });
  return `--namespace=${name}`;
}

describe.for([{ name: "no values", flags: [] }, ...examples.map((name) => ({ name, flags: example(name) }))])(
  "the chart with $name",
  ({ flags }) => {
    it("passes helm lint", () => helm("lint", "--strict", CHART, ...flags));

    it("renders the same text twice", async () => {
      expect(await render(...flags)).toBe(await render(...flags));
    });

    it("passes the API server's strict dry run", async () => {
      // Under other names, since an installed release has fields that cannot change.
      const names = "--set=fullnameOverride=dry-run,csi.driverName=dry-run,snapshotClass.enabled=true";
      const manifest = await render(await makeNamespace("dry-run", "dry-run-discovery"), names, ...flags);
      const report = await apply(manifest, "--dry-run=server", "--validate=strict");
      expect(report).toContain("daemonset.apps/dry-run-vlmcd created");
    });
  },
);

describe("values", () => {
  it.for([
    ["a typo", "cahced.size=1Gi", "cahced"],
    ["a nested typo", "mapperd.resources.limits.memroy=1Gi", "memroy"],
    ["an unknown class parameter", "storageClass.parameters.iop=5", "iop"],
    ["a size with no unit", "cached.size=1024", "/cached/size"],
    ["a cache that is too large", "cached.size=2Ti", "at most 1Ti"],
    ["several blockers on an unshared directory", "blocker.replicas=2", "/blocker/replicas"],
    ["one node for a shared directory", "store.shared=true,store.node=node1", "/store/shared"],
    ["OCFS2 on any node", "store.type=ocfs2", "/blocker/nodeSelector"],
    ["RADOS with no pool", "store.type=rados", "/store/rados/pool"],
    ["a pool that would be ignored", "store.rados.pool=rbd", "/store/type"],
    ["an existing Secret with no name", "tls.source=existing", "/tls/secretName"],
    ["plaintext open to all", "tls.source=none,networkPolicy.enabled=false", "/networkPolicy/enabled"],
  ])("are refused for %s", async ([, values, culprit]) => {
    const { code, stderr } = await attempt(HELM, "template", CHART, "--set", values);
    expect(stderr).toContain(culprit);
    expect(code).toBe(1);
  });

  it("give a class its parameters as the text that vlmc takes", async () => {
    const parameters =
      '--set-json=storageClass.parameters={"mirror":false,"iops":2000000,"cache-quota":"2Gi"}';
    const storageClass = (await objects(parameters)).find(({ kind }) => kind === "StorageClass");
    expect(storageClass.parameters).toMatchObject({ mirror: "off", iops: "2000000", "cache-quota": "2Gi" });
  });

  it("derive cached's memory from its size, and request it only if told to", async () => {
    const memoryOf = async (...flags: string[]) => {
      const { spec } = (await workloads("--set=cached.size=16Gi", ...flags)).cached;
      const { requests, limits } = spec.template.spec.containers[0].resources;
      return [requests.memory, limits.memory, spec.updateStrategy.rollingUpdate.maxSurge];
    };
    expect(await memoryOf()).toEqual(["256Mi", "18176Mi", 1]);
    expect(await memoryOf("--set=cached.reserveMemory=true")).toEqual(["18176Mi", "18176Mi", 0]);
  });

  it("take TLS from cert-manager or from a Secret, with no job", async () => {
    const kindsWith = async (values: string) => (await objects("--set", values)).map(({ kind }) => kind);
    const managed = await kindsWith("tls.source=cert-manager");
    expect(managed).toContain("Certificate");
    expect([...managed, ...(await kindsWith("tls.source=existing,tls.secretName=mine"))]).not.toContain(
      "Job",
    );
  });
});

describe("the rendered chart", () => {
  it("has by default no snapshot class without its CRD, and no budget that could block a drain", async () => {
    const kinds = (await objects()).map(({ kind }) => kind);
    expect(kinds).not.toContain("VolumeSnapshotClass");
    expect(kinds).not.toContain("PodDisruptionBudget");
  });

  it("ties an unshared directory to a label when it can look no node up", async () => {
    expect(JSON.stringify((await workloads()).blocker.spec.template.spec.affinity)).toContain(
      "archipelago.io/store",
    );
  });

  it("keeps all but the blockers off OCFS2's nodes", async () => {
    const { blocker, ...others } = await workloads(...example("ocfs2.yaml"));
    expect(blocker.kind).toBe("StatefulSet");
    expect(blocker.spec.template.spec.nodeSelector).toEqual({ "archipelago.io/san": "true" });
    for (const { spec } of Object.values(others)) {
      expect(spec.template.spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution).toEqual(
        {
          nodeSelectorTerms: [
            { matchExpressions: [{ key: "archipelago.io/san", operator: "NotIn", values: ["true"] }] },
          ],
        },
      );
    }
  });

  it("has every pod that needs nothing of its node admitted under the restricted profile", async () => {
    const namespace = await makeNamespace("restricted", "default", {
      "pod-security.kubernetes.io/enforce": "restricted",
    });
    const admitted = [];
    for (const [name, { spec }] of Object.entries(await workloads(...example("rados.yaml")))) {
      const podSpec = { ...spec.template.spec, serviceAccountName: "default" };
      try {
        await apply(
          { apiVersion: "v1", kind: "Pod", metadata: { name }, spec: podSpec },
          namespace,
          "--dry-run=server",
        );
        admitted.push(name);
      } catch (error) {
        expect(String(error)).toContain("violates PodSecurity");
      }
    }
    expect(admitted.sort()).toEqual(["blocker", "csi-controller", "make-tls", "mapperd", "synapse"]);
  });
});
