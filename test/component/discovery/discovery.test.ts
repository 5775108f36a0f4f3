import { randomInt } from "node:crypto";
import { afterAll, beforeAll, expect, it } from "vitest";
import type { Pod, Role } from "../../../services/common/transport/discovery/pod-directory.ts";
import { attempt, Child } from "../../support/child.ts";
import { commandOf, Deployment } from "../../support/deployment.ts";
import { MiB } from "../../support/units.ts";
import { until } from "../../support/wait.ts";
import { MockApi } from "./mock-api.ts";

type Running = Pod & { readonly child: Child };

/** Services that find each other through the mock, each on a loopback address of its own. */
class Pods extends Deployment {
  readonly kubernetes = new MockApi();
  readonly #children: Child[] = [];
  readonly #network = `127.${randomInt(1, 255)}.${randomInt(255)}`;

  launch(role: Role, name: string, flags: string[] = []): Running {
    const pod = { role, name, host: `${this.#network}.${this.#children.length + 1}`, port: 10900 };
    const { scratch, sharedMemory } = this;
    const discover = ["--discover", "test", "--discover-memo", scratch.path(`${role}-${name}.memo`)];
    const turn = ["--node", name, "--turn", scratch.path(`${role}-${name}.turn`)];
    const own = {
      blocker: ["--data", scratch.path("data")],
      synapse: discover,
      mapperd: [...discover, "--name", name],
      cached: [...discover, ...turn, "--cache-size", "32M", "--cache-dir", sharedMemory.directory],
      vlmcd: [...discover, ...turn, "--name", name, "--nbd", this.nbdAddress],
    }[role];
    const child = new Child(
      [...commandOf("archipelago"), role, "--listen", `${pod.host}:${pod.port}`, ...own, ...flags],
      {
        env: { KUBECONFIG: scratch.path("kubeconfig") },
      },
    );
    this.#children.push(child);
    this.kubernetes.put({ ...pod, state: "starting" });
    return { ...pod, state: "ready", child };
  }

  async start(role: Role, name: string, flags: string[] = []): Promise<Running> {
    const pod = this.launch(role, name, flags);
    await pod.child.printed(/^Ready/);
    this.kubernetes.put(pod);
    return pod;
  }

  async remove(pod: Running): Promise<void> {
    this.kubernetes.put({ ...pod, state: "ending" });
    expect((await pod.child.kill("SIGTERM")).code).toBe(0);
    this.kubernetes.remove(pod);
  }

  override async dispose(): Promise<void> {
    await Promise.all(this.#children.map((child) => child.kill()));
    this.kubernetes.stop();
    await super.dispose();
  }
}

const pods = new Pods();
const data = Buffer.alloc(4 * MiB, "discovered");
let synapse: Running, cached: Running, vlmcd: Running;

const upNames = async (role: Role) =>
  (await pods.api.status()).filter((it) => it.role === role && it.state === "up").map(({ name }) => name);
const mapping = async () => (await pods.api.mappings())[0];

async function upgrade(former: Running): Promise<Running> {
  const next = pods.launch(former.role, former.name);
  await next.child.until("it waits its turn", () => next.child.stderr.includes("waiting for the former"));
  pods.kubernetes.put(next);
  // Long enough for the news to spread, as minReadySeconds is.
  await pods.vlmc("status");
  await pods.remove(former);
  await next.child.printed(/^Ready/);
  return next;
}

beforeAll(async () => {
  pods.nbdAddress = `unix:${pods.scratch.path("nbd.sock")}`;
  await pods.kubernetes.start(pods.scratch.path("kubeconfig"));
  let mapperd: Running;
  [vlmcd, mapperd, cached, synapse] = await Promise.all([
    pods.start("vlmcd", "node1"),
    pods.start("mapperd", "m1"),
    pods.start("cached", "node1"),
    pods.start("synapse", "s1"),
    pods.start("cached", "node2", ["--workers", "2"]),
    pods.start("blocker", "b1"),
  ]);
  pods.apiAddress = `${mapperd.host}:${mapperd.port}`;
  await until(
    "all to be up",
    async () => (await pods.api.status()).filter(({ state }) => state === "up").length === 6,
  );
  await pods.api.create("v", 64 * MiB);
});
afterAll(() => pods.dispose());

it("keeps a volume's cache, warm and dirty, through an upgrade of its cached and its vlmcd", async () => {
  let client = await pods.connect("v");
  await until("a mirror", async () => (await mapping()).mirror === "ok");
  await client.write(0, data);
  await client.flush();
  await client.write(data.length, data.subarray(0, 4096));
  const { store } = await pods.api.stats();

  cached = await upgrade(cached);
  expect((await client.read(0, data.length)).equals(data)).toBe(true);
  vlmcd = await upgrade(vlmcd);
  client = await pods.connect("v");
  expect((await client.read(0, data.length)).equals(data)).toBe(true);
  await until("vlmcd to be back", async () => (await mapping()).role === "owner");
  expect(await mapping()).toMatchObject({ cacheNode: "node1", dirtyBytes: 4096 });
  expect((await pods.api.stats()).store.readBytes).toBe(store.readBytes);
  await client.disconnect();
});

it("waits for a pool whose pod has gone from the list", async () => {
  await pods.api.create("alone", 64 * MiB, { policy: { mirror: false } });
  const client = await pods.connect("alone");
  await client.write(0, data.subarray(0, 4096));
  await cached.child.kill();
  pods.kubernetes.remove(cached);
  // A new vlmcd has never heard of the node.
  await pods.remove(vlmcd);
  vlmcd = await pods.start("vlmcd", "node1", ["--discover-memo", pods.scratch.path("blank.memo")]);
  const reading = (await pods.connect("alone")).read(0, 4096);
  cached = await pods.start("cached", "node1");
  expect(await reading).toEqual(data.subarray(0, 4096));
});

it("follows pods that come and go, keeps a link that works, and restarts with the API server down", async () => {
  const second = await pods.start("synapse", "s2");
  await until("s2", async () => (await upNames("synapse")).includes("s2"));
  pods.kubernetes.remove(second);
  await pods.remove(synapse);
  await until("s1 to be forgotten", async () => !(await pods.api.status()).some(({ name }) => name === "s1"));
  expect(await upNames("synapse")).toEqual(["s2"]);

  pods.kubernetes.put(second);
  await pods.vlmc("status");
  pods.kubernetes.stop();
  await vlmcd.child.kill();
  await pods.start("vlmcd", "node1", ["--discover-memo", pods.scratch.path("blank.memo")]);
  const client = await pods.connect("v");
  await client.write(0, Buffer.alloc(4096, 7));
  await client.flush();
  expect((await client.read(0, 1))[0]).toBe(7);
});

it("refuses both ways of naming peers at once, and discovery outside Kubernetes", async () => {
  const synapseWith = (...flags: string[]) =>
    attempt(
      "env",
      "-u",
      "KUBECONFIG",
      "-u",
      "KUBERNETES_SERVICE_HOST",
      ...commandOf("archipelago"),
      "synapse",
      ...flags,
    );
  expect(await synapseWith("--discover", "x", "--blockers", "b=unix:b")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("remove one of the two"),
  });
  expect(await synapseWith("--discover", "x")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("run this in a pod"),
  });
});
