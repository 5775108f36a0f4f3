import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Child, run } from "../../support/child.ts";
import { until } from "../../support/wait.ts";

function fromHarness(variable: string): string {
  const value = process.env[variable];
  if (!value) throw new Error('this test needs the cluster that "npm run test:kube" starts');
  return value;
}

const CHECKOUT = join(import.meta.dirname, "..", "..", "..");
const CONTROL = join(import.meta.dirname, "harness", "cluster.sh");

export const CLUSTER_DIRECTORY = fromHarness("KUBE_DIR");
export const CHART = join(CHECKOUT, "helm", "archipelago");
export const EXAMPLES = join(CHECKOUT, "deploy", "values");
export const TEST_VALUES = join(import.meta.dirname, "values.yaml");
/** The namespace is also the default of kubectl and helm. */
export const RELEASE = "archipelago";
export const NAMESPACE = "archipelago";
export const NODES = ["node1", "node2", "node3"];

export const IMAGE_TAG = fromHarness("KUBE_IMAGE_TAG");
/** The same image under another name, to upgrade to. */
export const NEXT_IMAGE_TAG = `${IMAGE_TAG}-next`;
export const IMAGE = `localhost/archipelago:${IMAGE_TAG}`;
export const IMAGE_ARCHIVE = join(fromHarness("KUBE_IMAGES"), `archipelago-${IMAGE_TAG}.tar`);
/** Sleeps, unless it is given a command. */
export const BUSYBOX_IMAGE = "localhost/busybox:test";

/** Command lines that take a node's name as one more argument. */
export const POWER_OFF = [CONTROL, "power-off"];
export const BOOT = [CONTROL, "boot"];

// By their paths, since a child's PATH begins with the system's directories.
export const KUBECTL = join(fromHarness("KUBE_TOOLS"), "kubectl");
export const HELM = join(fromHarness("KUBE_TOOLS"), "helm");

export const kubectl = (...args: string[]) => run(KUBECTL, ...args);
export const helm = (...args: string[]) => run(HELM, ...args);
export const vlmc = (...args: string[]) =>
  kubectl("exec", `deploy/${RELEASE}-mapperd`, "--", "vlmc", ...args);
export const onNode = (node: string, ...argv: string[]) => run(CONTROL, "exec", node, ...argv);
export const powerOff = (node: string) => run(...POWER_OFF, node);
export const boot = (node: string) => run(...BOOT, node);
/** Freezes it, so that calls hang. */
export const stopApiServer = () => run(CONTROL, "stop-api");
export const continueApiServer = () => run(CONTROL, "continue-api");

/** Where a file under a node's /var/lib is found from outside, without what the node has mounted there. */
export function varLibOf(node: string, ...names: string[]): string {
  return join(CLUSTER_DIRECTORY, node, "var", "lib", ...names);
}

/** The same for /mnt, which all nodes share. */
export function sharedPath(...names: string[]): string {
  return join(CLUSTER_DIRECTORY, "shared", ...names);
}

/** Takes YAML or one object. */
export function apply(manifest: string | object, ...flags: string[]): Promise<string> {
  const child = new Child([KUBECTL, "apply", "--filename=-", ...flags]);
  child.send(typeof manifest === "string" ? manifest : JSON.stringify(manifest));
  return child.succeed();
}

export interface Pod {
  metadata: { name: string; uid: string; labels: Record<string, string>; deletionTimestamp?: string };
  spec: { nodeName: string };
  status: { podIP: string; containerStatuses?: { ready: boolean; restartCount: number }[] };
}

/** The release's lasting pods, or those of one component. */
export async function pods(component?: string): Promise<Pod[]> {
  const which = component ? `=${component}` : " notin (smoke-test, make-tls)";
  const selector = `app.kubernetes.io/instance=${RELEASE},app.kubernetes.io/component${which}`;
  return JSON.parse(await kubectl("get", "pods", "--selector", selector, "--output=json")).items;
}

/** Waits until every pod is ready, and those that an upgrade replaces have gone. */
export async function settled(): Promise<void> {
  const isSteady = ({ metadata, status }: Pod) =>
    !metadata.deletionTimestamp && status.containerStatuses?.every(({ ready }) => ready);
  await until("the pods to settle", async () => (await pods()).every(isSteady), 500);
}

/** Installs or upgrades with these flags alone, and says what the pods did if that fails. */
export async function helmInstall(...flags: string[]): Promise<string> {
  try {
    const notes = await helm("upgrade", "--install", RELEASE, CHART, "--wait", "--timeout=4m", ...flags);
    await settled();
    return notes;
  } catch (error) {
    const selector = `--selector=app.kubernetes.io/instance=${RELEASE}`;
    const logs = await kubectl("logs", selector, "--prefix", "--tail=3", "--ignore-errors").catch(String);
    throw new Error(`${error}\n${await kubectl("get", "pods", "--output=wide")}\n${logs}`, { cause: error });
  }
}

/** No upgrade replaces a keeper, so in a kept cluster it would go on running former code. */
async function removeStaleKeepers(): Promise<void> {
  const keepers = [`daemonset/${RELEASE}-keeper`, "--ignore-not-found"];
  const image = await kubectl("get", ...keepers, "--output=jsonpath={..image}");
  if (image && !image.includes(IMAGE_TAG)) await kubectl("delete", ...keepers, "--cascade=foreground");
}

/** Brings the release to the test values, with these laid over them. */
export async function installChart(values: object = {}): Promise<void> {
  mkdirSync(sharedPath("store"), { recursive: true });
  await kubectl("label", "nodes", "--all", "--overwrite", "archipelago.io/cache=true");
  await removeStaleKeepers();
  const [image, given] = [{ image: { tag: IMAGE_TAG } }, values].map((content, index) => {
    const path = join(CLUSTER_DIRECTORY, `values-${index}.json`);
    writeFileSync(path, JSON.stringify(content));
    return path;
  });
  await helmInstall("--values", TEST_VALUES, "--values", image, "--values", given);
}

export async function uninstallChart(): Promise<void> {
  await helm("uninstall", RELEASE, "--ignore-not-found");
  await until("the pods to go", async () => (await pods()).length === 0, 500);
}
