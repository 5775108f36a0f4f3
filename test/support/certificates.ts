import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const DAY_MS = 86_400_000;
const NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"];
const SERVER_NAMES = "DNS:archipelago,DNS:localhost,IP:127.0.0.1";

const AUTHORITY_CONFIG = `[ca]
default_ca = own
[own]
database = index.txt
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = sha256
copy_extensions = copy
policy = any
[any]
commonName = supplied
`;

export interface TlsPaths {
  readonly cert: string;
  readonly key: string;
  readonly ca: string;
}

export interface IssueOptions {
  /** The default is a service's: it carries the server names, and is good for both ends. */
  readonly usage?: "serverAuth,clientAuth" | "serverAuth" | "clientAuth";
  readonly fromDays?: number;
  readonly toDays?: number;
}

export function flagsOf({ cert, key, ca }: TlsPaths): string[] {
  return ["--tls-cert", cert, "--tls-key", key, "--tls-ca", ca];
}

function timestamp(daysFromNow: number): string {
  return new Date(Date.now() + daysFromNow * DAY_MS).toISOString().replace(/[-:T]|\.\d+/g, "");
}

/** A CA in a directory of its own. */
export class Authority {
  readonly cert: string;
  readonly #directory: string;

  constructor(parent: string, name: string) {
    this.#directory = join(parent, name);
    this.cert = join(this.#directory, "ca.pem");
    mkdirSync(this.#directory, { recursive: true });
    writeFileSync(join(this.#directory, "index.txt"), "");
    writeFileSync(join(this.#directory, "ca.conf"), AUTHORITY_CONFIG);
    this.#openssl(
      ...["req", "-x509", ...NEW_KEY, "-keyout", "ca.key", "-out", "ca.pem", "-days", "365"],
      ...["-subj", `/CN=${name}`, "-addext", "keyUsage=keyCertSign"],
    );
  }

  issue(name: string, options: IssueOptions = {}): TlsPaths {
    const { usage = "serverAuth,clientAuth", fromDays = -1, toDays = 30 } = options;
    const [cert, key] = [join(this.#directory, `${name}.pem`), join(this.#directory, `${name}.key`)];
    this.#openssl(
      ...["req", ...NEW_KEY, "-keyout", key, "-out", "request.csr", "-subj", `/CN=${name}`],
      ...["-addext", `extendedKeyUsage=${usage}`],
      ...(usage === "clientAuth" ? [] : ["-addext", `subjectAltName=${SERVER_NAMES}`]),
    );
    this.#openssl(
      ...["ca", "-batch", "-notext", "-config", "ca.conf", "-cert", "ca.pem", "-keyfile", "ca.key"],
      ...[
        "-in",
        "request.csr",
        "-out",
        cert,
        "-startdate",
        timestamp(fromDays),
        "-enddate",
        timestamp(toDays),
      ],
    );
    return { cert, key, ca: this.cert };
  }

  #openssl(...args: string[]): void {
    execFileSync("openssl", args, { cwd: this.#directory, stdio: "pipe" });
  }
}

/** Lays out a client's files as QEMU and libnbd expect them. QEMU wants the client's own CA there too. */
export function nbdClientDirectory(directory: string, serverCa: string, client?: TlsPaths): string {
  mkdirSync(directory, { recursive: true });
  const fill = (name: string, ...sources: string[]): void =>
    writeFileSync(join(directory, name), Buffer.concat(sources.map((source) => readFileSync(source))));
  fill("ca-cert.pem", ...new Set([serverCa, client?.ca ?? serverCa]));
  if (client) {
    fill("client-cert.pem", client.cert);
    fill("client-key.pem", client.key);
  }
  return directory;
}

/** As paths it is a service's identity, which `new ApiClient` takes too. */
export interface Certificates extends TlsPaths {
  /** For `serve`, `cluster`, each service and `vlmc`. */
  readonly flags: readonly string[];
  /** For QEMU's tls-creds-x509 and libnbd's tls-certificates. */
  readonly nbdDirectory: string;
  readonly authority: Authority;
}

/** A CA, a certificate for the services and one for NBD clients. */
export function makeCertificates(directory: string): Certificates {
  const authority = new Authority(directory, "cluster-ca");
  const service = authority.issue("service");
  const client = authority.issue("nbd-client", { usage: "clientAuth" });
  const nbdDirectory = nbdClientDirectory(join(directory, "nbd-client"), authority.cert, client);
  return { ...service, flags: flagsOf(service), nbdDirectory, authority };
}
