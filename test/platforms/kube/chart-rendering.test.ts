import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { Command } from "commander";
import { describe, expect, it } from "vitest";
import { parseAllDocuments } from "yaml";
import { addFlags, resolveSettings } from "../../../services/common/settings/sources.ts";
import { GATEWAY_SETTINGS } from "../../../services/gateway/settings.ts";
import { attempt } from "../../support/child.ts";
import { apply, CHART, EXAMPLES, HELM, helm, RELEASE } from "./cluster.ts";

const examples = readdirSync(EXAMPLES);
const example = (name: string) => ["--values", join(EXAMPLES, name)];
const GATEWAY = "--set=gateway.credentialsSecretName=users,gateway.tlsSecretName=https";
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

describe.for([
  { name: "no values", flags: [] },
  { name: "a gateway", flags: [GATEWAY] },
  ...examples.map((name) => ({ name, flags: example(name) })),
])("the chart with $name", ({ flags }) => {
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
});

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
    ["a gateway with no certificate", "gateway.credentialsSecretName=users", "/gateway/tlsSecretName"],
    [
      "a certificate for plain HTTP",
      "gateway.tlsSecretName=https,gateway.plaintext=true",
      "/gateway/plaintext",
    ],
    ["a gateway's URL with no scheme", "gateway.url=swift.example.org", "/gateway/url"],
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

describe("the gateway", () => {
  async function gatewayObjects(...flags: string[]) {
    const all = (await objects(...flags)).filter(({ metadata }) => /-(gateway|swift)$/.test(metadata.name));
    return Object.fromEntries(
      all.map((it) => [`${it.kind}/${it.metadata.name.slice(RELEASE.length + 1)}`, it]),
    );
  }

  /** As the program reads them, which refuses an unknown flag or a plaintext listener. */
  function settingsOf({ spec }) {
    const [{ args, env }] = spec.template.spec.containers;
    const command = new Command().exitOverride();
    const flags = addFlags(command, GATEWAY_SETTINGS);
    command.parse(args.slice(1), { from: "user" });
    const environment = Object.fromEntries(env.map(({ name, value }) => [name, value]));
    return { command: args[0], ...resolveSettings(GATEWAY_SETTINGS, { flags, environment }).values };
  }

  it("is not there without credentials", async () => {
    expect(await gatewayObjects("--set=gateway.replicas=2")).toEqual({});
  });

  it("serves HTTPS from its Secrets, and reaches the mapperds with mutual TLS", async () => {
    const deployment = (await gatewayObjects(GATEWAY))["Deployment/gateway"];
    const settings = settingsOf(deployment);
    expect(settings).toMatchObject({ command: "gateway", insecure: false, discover: RELEASE });
    const { containers, volumes } = deployment.spec.template.spec;
    const secretBehind = (file: string) => {
      const mount = containers[0].volumeMounts.find(({ mountPath }) => mountPath === dirname(file));
      return volumes.find(({ name }) => name === mount.name).secret.secretName;
    };
    const { swiftCredentials, swiftTlsCert, swiftTlsKey, tlsCert } = settings;
    const secrets = [swiftCredentials, swiftTlsCert, swiftTlsKey, tlsCert].map(secretBehind);
    expect(secrets).toEqual(["users", "https", "https", `${RELEASE}-tls`]);
    expect(containers[0].ports).toContainEqual({ name: "swift", containerPort: settings.swift.port });
    expect(containers[0].readinessProbe.httpGet.path).toBe("/readyz");
  });

  it("serves plain HTTP when told to", async () => {
    const values =
      "gateway.credentialsSecretName=users,gateway.plaintext=true,gateway.url=https://s.example.org";
    expect(settingsOf((await gatewayObjects("--set", values))["Deployment/gateway"])).toMatchObject({
      insecure: true,
      swiftTlsCert: undefined,
      swiftUrl: "https://s.example.org",
    });
  });

  it("keeps its metrics off the clients' Service, and admits only whom it is told to", async () => {
    const found = await gatewayObjects(
      ...[GATEWAY, "--set=gateway.replicas=2,gateway.service.type=LoadBalancer,gateway.service.port=443"],
      '--set-json=networkPolicy.swiftFrom=[{"ipBlock":{"cidr":"10.0.0.0/8"}}]',
    );
    expect(found["Service/swift"].spec).toMatchObject({
      type: "LoadBalancer",
      ports: [{ port: 443, targetPort: "swift" }],
    });
    expect(found["Service/gateway"].spec).toMatchObject({ clusterIP: "None", ports: [{ name: "http" }] });
    expect(found["NetworkPolicy/gateway"].spec.ingress).toEqual([
      { ports: [{ port: 10880 }], from: [{ ipBlock: { cidr: "10.0.0.0/8" } }] },
    ]);
    expect(found["PodDisruptionBudget/gateway"].spec.maxUnavailable).toBe(1);
    const closed = await gatewayObjects(GATEWAY, "--set-json=networkPolicy.swiftFrom=[]");
    expect(closed["NetworkPolicy/gateway"].spec.ingress).toBeUndefined();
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
    const { blocker, ...others } = await workloads(GATEWAY, ...example("ocfs2.yaml"));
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
    for (const [name, { spec }] of Object.entries(await workloads(GATEWAY, ...example("rados.yaml")))) {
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
    expect(admitted.sort()).toEqual([
      "blocker",
      "csi-controller",
      "gateway",
      "make-tls",
      "mapperd",
      "synapse",
    ]);
  });
});
