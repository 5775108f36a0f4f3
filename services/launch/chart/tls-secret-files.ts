import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { DEFAULT_SERVER_NAME } from "../../common/contracts/tls-files.ts";

/** Nothing renews them. */
const VALID_DAYS = 3650;
const NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
const SERVICE_EXTENSIONS = `basicConstraints=critical,CA:FALSE
keyUsage=critical,digitalSignature
extendedKeyUsage=serverAuth,clientAuth
subjectAltName=DNS:${DEFAULT_SERVER_NAME}
`;

/** A new CA and one certificate for all services, as a Secret names them. The CA's key is thrown away. */
export async function makeTlsFiles(): Promise<Record<"ca.crt" | "tls.crt" | "tls.key", string>> {
  const cwd = await mkdtemp(join(tmpdir(), "archipelago-tls-"));
  const openssl = (line: string): Promise<unknown> =>
    promisify(execFile)("openssl", line.split(" "), { cwd });
  const read = (name: string): Promise<string> => readFile(join(cwd, name), "utf8");
  try {
    await writeFile(join(cwd, "tls.ext"), SERVICE_EXTENSIONS);
    await openssl(
      `req -x509 ${NEW_KEY} -days ${VALID_DAYS} -subj /CN=archipelago-ca ` +
        "-addext keyUsage=critical,keyCertSign -keyout ca.key -out ca.crt",
    );
    await openssl(`req ${NEW_KEY} -subj /CN=${DEFAULT_SERVER_NAME} -keyout tls.key -out tls.csr`);
    await openssl(
      `x509 -req -days ${VALID_DAYS} -set_serial 0x${randomBytes(16).toString("hex")} ` +
        "-CA ca.crt -CAkey ca.key -extfile tls.ext -in tls.csr -out tls.crt",
    );
    return {
      "ca.crt": await read("ca.crt"),
      "tls.crt": await read("tls.crt"),
      "tls.key": await read("tls.key"),
    };
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}
