import { setTimeout as sleep } from "node:timers/promises";
import { DiscoveryV1Api, type V1EndpointSlice, Watch } from "@kubernetes/client-node";
import { toArchipelagoError } from "../../contracts/errors.ts";
import { withDeadline } from "../../platform/concurrency.ts";
import type { Warn } from "../../platform/throttled-log.ts";
import { connectToKubernetes } from "./connection.ts";
import { type Pod, ROLES } from "./pod-directory.ts";

const SERVICE_LABEL = "kubernetes.io/service-name";
const PORT_NAME = "grpc";
const LIST_MS_MAX = 10_000;
/** A watch is begun anew after this, so that one whose server has vanished does not go unnoticed for long. */
const WATCH_SECONDS = 60;
const RETRY_MS = 1000;

function podsIn({ metadata, ports, endpoints }: V1EndpointSlice, release: string): Pod[] {
  const role = ROLES.find((role) => metadata?.labels?.[SERVICE_LABEL] === `${release}-${role}`);
  const port = ports?.find(({ name }) => name === PORT_NAME)?.port;
  if (!role || !port) return [];
  // The API leaves an empty list out.
  return (endpoints ?? []).flatMap(({ addresses: [host], conditions, nodeName, targetRef }) => {
    const name = role === "vlmcd" || role === "cached" ? nodeName : targetRef?.name;
    const state = conditions?.terminating ? "ending" : conditions?.ready === false ? "starting" : "ready";
    return host && name ? [{ role, name, host, port, state }] : [];
  });
}

/** Reports a release's pods whenever they change, until `signal` is aborted. While the API is away it reports nothing. */
export async function watchPods(
  release: string,
  report: (pods: Pod[]) => void,
  warn: Warn,
  signal: AbortSignal,
): Promise<void> {
  const { config, namespace } = connectToKubernetes();
  const api = config.makeApiClient(DiscoveryV1Api);
  const labelSelector = `${SERVICE_LABEL} in (${ROLES.map((role) => `${release}-${role}`).join()})`;
  const path = `/apis/discovery.k8s.io/v1/namespaces/${namespace}/endpointslices`;

  const listAndWatch = async (): Promise<void> => {
    const list = await withDeadline(
      api.listNamespacedEndpointSlice({ namespace, labelSelector }),
      LIST_MS_MAX,
    );
    const slices = new Map(list.items.map((slice) => [slice.metadata?.name, slice]));
    const publish = (): void => report([...slices.values()].flatMap((slice) => podsIn(slice, release)));
    publish();
    let isOver = false;
    const onEvent = (type: string, slice: V1EndpointSlice): void => {
      if (isOver) return;
      if (type === "DELETED") slices.delete(slice.metadata?.name);
      else if (type === "ADDED" || type === "MODIFIED") slices.set(slice.metadata?.name, slice);
      publish();
    };
    const query = {
      labelSelector,
      resourceVersion: list.metadata?.resourceVersion,
      timeoutSeconds: WATCH_SECONDS,
    };
    let watching: Promise<AbortController> | undefined;
    const ended = new Promise<void>((resolve, reject) => {
      watching = new Watch(config).watch(path, query, onEvent, (error?: Error) =>
        error ? reject(error) : resolve(),
      );
      watching.catch(reject);
    });
    await withDeadline(ended, WATCH_SECONDS * 1000 + LIST_MS_MAX, signal).finally(() => {
      isOver = true;
      watching?.then(
        (watch) => watch.abort(),
        () => undefined,
      );
    });
  };

  while (!signal.aborted) {
    await listAndWatch().catch((error: unknown) => {
      if (signal.aborted) return;
      warn("cannot watch the EndpointSlices; going on with the peers last seen", {
        reason: toArchipelagoError(error).message.slice(0, 500),
      });
    });
    await sleep(RETRY_MS, undefined, { signal }).catch(() => undefined);
  }
}
