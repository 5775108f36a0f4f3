import { ApiException, CoreV1Api } from "@kubernetes/client-node";
import { print } from "../../common/platform/output.ts";
import { connectToKubernetes } from "../../common/transport/discovery/connection.ts";
import { makeTlsFiles } from "./tls-secret-files.ts";

const HTTP_CONFLICT = 409;

/** Only ever creates: under a new CA, pods that have the new files would refuse those with the old. */
export async function makeTlsSecret(name: string): Promise<void> {
  const { config, namespace } = connectToKubernetes();
  const body = { metadata: { name }, type: "kubernetes.io/tls", stringData: await makeTlsFiles() };
  try {
    await config.makeApiClient(CoreV1Api).createNamespacedSecret({ namespace, body });
    await print(`Made the Secret ${name}\n`);
  } catch (error) {
    if (!(error instanceof ApiException) || error.code !== HTTP_CONFLICT) throw error;
    await print(`The Secret ${name} exists, and is kept\n`);
  }
}
