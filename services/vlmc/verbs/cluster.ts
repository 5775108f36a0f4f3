import type { Mapping } from "../../common/contracts/admin.ts";
import { ArchipelagoError } from "../../common/contracts/errors.ts";
import { formatPolicy, parsePolicy, POLICY_HELP } from "../../common/settings/policy-text.ts";
import { formatSize } from "../../common/settings/size.ts";
import { formatTable } from "../../common/settings/table.ts";
import { withProgress } from "../progress-line.ts";
import type { Verb } from "./verb.ts";

export const set: Verb = {
  name: "set",
  operands: "<NAME> <KEY=VALUE...>",
  description: "change how a volume is cached and limited, even while it is in use",
  examples: ["disk cache=writethrough", "disk iops=5000 bandwidth=100M cache-quota=2G", "disk iops=default"],
  addOptions: (command) =>
    command.addHelpText(
      "after",
      `\nSettings, each of which also takes "default":\n  ${POLICY_HELP.replaceAll(", ", "\n  ")}`,
    ),
  async run({ admin }, name, ...words) {
    const changes = parsePolicy(words);
    const entry = await admin.configure(name, changes.set, changes.unset);
    return { json: entry, text: `${name}: ${formatPolicy(entry.policy) || "all defaults"}` };
  },
};

function mappingRow({
  name,
  vlmcd,
  role,
  clients,
  cacheMode,
  cacheNode,
  mirror,
  mirrorNode,
  dirtyBytes,
  handoverTo,
}: Mapping): string[] {
  const mirrorText = { ok: mirrorNode, filling: `${mirrorNode} (filling)`, missing: "missing", off: "-" }[
    mirror
  ];
  return [
    name,
    vlmcd,
    role,
    String(clients),
    cacheMode,
    cacheNode || "-",
    mirrorText,
    formatSize(dirtyBytes),
    handoverTo || "-",
  ];
}

export const showmapped: Verb = {
  name: "showmapped",
  description: "show which vlmcd holds which volume, and where it is cached",
  examples: [""],
  async run({ admin }) {
    const mappings = await admin.mappings();
    const heading = ["NAME", "VLMCD", "ROLE", "CLIENTS", "MODE", "CACHE", "MIRROR", "DIRTY", "HANDOVER"];
    return { json: mappings, text: formatTable([heading, ...mappings.map(mappingRow)], [3, 7]) };
  },
};

export const status: Verb = {
  name: "status",
  description: "show how each service is",
  examples: [""],
  async run({ admin }) {
    const services = await admin.status();
    const rows = services.map(({ name, role, state, address, detail }) => [
      name,
      role,
      state,
      address || "-",
      detail,
    ]);
    return { json: services, text: formatTable([["NAME", "ROLE", "STATE", "ADDRESS", "DETAIL"], ...rows]) };
  },
};

export const handover: Verb<{ cancel?: boolean }> = {
  name: "handover",
  operands: "<NAME> [VLMCD]",
  description: "let a second vlmcd serve a volume too, for a live migration",
  examples: ["disk vlmcd2", "disk --cancel"],
  addOptions: (command) =>
    command.option("--cancel", "take the admission back, and shut the target's clients out"),
  async run({ admin, options: { cancel = false } }, name, vlmcd = "") {
    if (cancel !== (vlmcd === "")) {
      throw new ArchipelagoError(
        "invalid",
        'give either the vlmcd to move to, which "vlmc status" lists, or --cancel',
      );
    }
    const text = cancel
      ? `${name} is not being handed over`
      : `${vlmcd} may serve ${name} too, and keeps it once its present clients leave`;
    return { json: await admin.handover(name, vlmcd), text };
  },
};

export const unlock: Verb<{ force?: boolean }> = {
  name: "unlock",
  operands: "<NAME>",
  description: "take a volume from its clients, who get errors from then on; nothing answered is lost",
  examples: ["disk --force"],
  addOptions: (command) => command.option("--force", "do so although it is held"),
  async run({ admin, options }, name) {
    const entry = await admin.info(name);
    if (options.force) return { json: await admin.unlock(name), text: `Unlocked ${name}` };
    const holder = entry.reservedBy || entry.holder;
    if (holder === "") return { json: entry, text: `${name} is not locked` };
    throw new ArchipelagoError("busy", `${name} is held by ${holder}; add --force to shut its clients out`);
  },
};

export const cache: Verb = {
  name: "cache",
  operands: "<drain|undrain> <NODE>",
  description: "move every volume off a cache node and keep it empty, or put it back into use",
  examples: ["drain node2", "undrain node2"],
  async run({ admin }, action, node) {
    if (action !== "drain" && action !== "undrain") {
      throw new ArchipelagoError(
        "invalid",
        `${JSON.stringify(action)} is not allowed; write "vlmc cache drain NODE" or "vlmc cache undrain NODE"`,
      );
    }
    const drained = action === "drain";
    await withProgress((progress) => admin.drain(node, drained, progress));
    return {
      json: { node, drained },
      text: drained ? `${node} holds no volume, and can be stopped` : `${node} is in use again`,
    };
  },
};
