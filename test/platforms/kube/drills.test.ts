import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { Child } from "../../support/child.ts";
import { CHECKOUT } from "../../support/deployment.ts";
import {
  BOOT,
  CHART,
  HELM,
  installChart,
  kubectl,
  NEXT_IMAGE_TAG,
  POWER_OFF,
  RELEASE,
  vlmc,
} from "./cluster.ts";

const ALL_DRILLS = [
  "blocker",
  "synapse",
  "mapperd",
  "vlmcd",
  "csi-node",
  "upgrade",
  "cached",
  "drain",
  "cache-power",
  "workload-power",
];
/** `DRILLS="cached drain"` runs only those. */
const DRILLS = process.env.DRILLS?.split(" ") ?? ALL_DRILLS;
/** After these the volume must still be in RAM. */
const WARM_DRILLS = ["vlmcd", "csi-node", "upgrade"];
const [MET, MISSED] = [0, 3];

const startDrills = (...args: string[]) =>
  new Child([join(CHECKOUT, "deploy", "drills", "run"), ...args], {
    env: { PATH: `${process.env.KUBE_TOOLS}:${process.env.PATH}` },
  });
const leftovers = async () => `${await kubectl("get", "pods,pvc,pv", "--output=name")}${await vlmc("ls")}`;

beforeAll(() => installChart());

it("names the context and what it will disrupt, and does nothing without a yes", async () => {
  const drills = startDrills("drain");
  drills.send("y");
  const { code, stdout, stderr } = await drills.finish();
  expect(stdout).toContain(`Context ${(await kubectl("config", "current-context")).trim()}`);
  expect(stdout).toContain("EVICTS ALL ITS PODS");
  expect([code, stderr]).toEqual([2, expect.stringContaining("nothing was changed")]);
  expect(await leftovers()).not.toContain("drill");
});

it("loses nothing in any drill, and cleans up", { timeout: 1_200_000 }, async () => {
  const drills = startDrills(
    ...[
      "--upgrade",
      `'${HELM}' upgrade ${RELEASE} '${CHART}' --reuse-values --set image.tag=${NEXT_IMAGE_TAG} >/dev/null`,
    ],
    ...["--power-off", `'${POWER_OFF.join("' '")}' "$NODE"`, "--power-on", `'${BOOT.join("' '")}' "$NODE"`],
    ...DRILLS,
  );
  drills.send("yes");
  const { code, stdout, stderr } = await drills.finish();
  process.stderr.write(`${stdout}${stderr}`);
  // Times are printed and not judged: all three nodes share this machine's cores.
  expect([MET, MISSED]).toContain(code);
  for (const drill of DRILLS) expect(stdout).toMatch(new RegExp(`^${drill} .* s +0 +0  (met|missed)`, "m"));
  expect(stdout.match(/^\S+(?= .*cache warm)/gm) ?? []).toEqual(
    DRILLS.filter((it) => WARM_DRILLS.includes(it)),
  );
  expect(await leftovers()).not.toContain("drill");
  expect(await kubectl("get", "nodes")).not.toContain("SchedulingDisabled");
  expect(await vlmc("status")).not.toContain("drained");
});
