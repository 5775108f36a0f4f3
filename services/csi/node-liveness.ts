import { connect } from "node:net";
import { ApiException, CoordinationV1Api, CoreV1Api } from "@kubernetes/client-node";
import { errnoOf } from "../common/contracts/errors.ts";
import { delay, withDeadline } from "../common/platform/concurrency.ts";
import { connectToKubernetes } from "../common/transport/discovery/connection.ts";

const OUT_OF_SERVICE = "node.kubernetes.io/out-of-service";
const API_MS_MAX = 10_000;
const KNOCK_MS = 1000;
const KNOCKS_MIN = 2;
const KNOCKS_MAX = 30;
/** A kubelet renews its lease after a quarter of its duration. This allows it a tenth more. */
const OVERDUE_SHARE = 0.275;

/** A refusal is an answer too: the kernel is alive, though the kubelet is not. */
function knock(host: string, port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, timeout: KNOCK_MS });
    const end = (answered: boolean): void => {
      socket.destroy();
      resolve(answered);
    };
    socket.on("connect", () => end(true));
    socket.on("timeout", () => end(false));
    socket.on("error", (error) => end(errnoOf(error) === "ECONNREFUSED"));
  });
}

function unlessMissing(error: unknown): undefined {
  if (!(error instanceof ApiException && error.code === 404)) throw error;
}

/**
 * Tells a dead node without waiting for Kubernetes to: it answers no connection, and its kubelet has missed
 * a heartbeat. A wrong answer costs that node its mount, and never data, since the store fences it.
 */
export function nodeLivenessCheck(): (name: string) => Promise<boolean> {
  const { config } = connectToKubernetes();
  const [core, coordination] = [config.makeApiClient(CoreV1Api), config.makeApiClient(CoordinationV1Api)];

  const isOverdue = async (name: string): Promise<boolean> => {
    const reading = coordination.readNamespacedLease({ name, namespace: "kube-node-lease" });
    const lease = await withDeadline(reading, API_MS_MAX).catch(unlessMissing);
    const { renewTime = 0, leaseDurationSeconds = 40 } = lease?.spec ?? {};
    return Date.now() - new Date(renewTime).getTime() > leaseDurationSeconds * 1000 * OVERDUE_SHARE;
  };

  return async (name) => {
    const node = await withDeadline(core.readNode({ name }), API_MS_MAX).catch(unlessMissing);
    if (!node || node.spec?.taints?.some(({ key }) => key === OUT_OF_SERVICE)) return true;
    const host = node.status?.addresses?.find(({ type }) => type === "InternalIP")?.address;
    const port = node.status?.daemonEndpoints?.kubeletEndpoint?.Port;
    if (!host || !port) return false;
    for (let knocks = 1; knocks <= KNOCKS_MAX; knocks++) {
      const pace = delay(KNOCK_MS);
      if (await knock(host, port)) return false;
      if (knocks >= KNOCKS_MIN && (await isOverdue(name))) return true;
      await pace;
    }
    return false;
  };
}
