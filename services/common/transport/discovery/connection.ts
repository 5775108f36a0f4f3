import { KubeConfig } from "@kubernetes/client-node";
import { ArchipelagoError } from "../../contracts/errors.ts";

// The client takes 60 MiB and half a second to load, so this folder's users import it only in a cluster.

export interface KubernetesConnection {
  readonly config: KubeConfig;
  readonly namespace: string;
}

/** The pod's own service account, or else the file that KUBECONFIG names. */
export function connectToKubernetes(): KubernetesConnection {
  const { KUBECONFIG: file, KUBERNETES_SERVICE_HOST: host } = process.env;
  const config = new KubeConfig();
  if (file) config.loadFromFile(file);
  else if (host) config.loadFromCluster();
  else
    throw new ArchipelagoError(
      "invalid",
      "--discover needs Kubernetes; run this in a pod, or set KUBECONFIG",
    );
  return { config, namespace: config.getContextObject(config.getCurrentContext())?.namespace ?? "default" };
}
