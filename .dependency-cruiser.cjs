/* global module */

/** What each part of common/ may import besides itself. */
const COMMON_LAYERS = {
  contracts: [],
  platform: ["contracts"],
  settings: ["contracts", "platform"],
  transport: ["contracts", "platform"],
  monitoring: ["contracts", "platform", "transport"],
  daemon: ["contracts", "platform", "settings", "transport", "monitoring"],
};

/** The build copies these into dist/, so an installed package does without them. */
const BUNDLED = "@kubernetes/client-node|commander|lru-cache|p-limit|pino|prom-client|yaml|zod";

/** @type {import("dependency-cruiser").IConfiguration} */
module.exports = {
  forbidden: [
    {
      name: "services-stay-apart",
      comment: "A service imports only common/ and its own folder; launch/ joins them.",
      severity: "error",
      from: { path: "^services/([^/]+)/", pathNot: "^services/(launch|vlmc)/" },
      to: { path: "^services/", pathNot: "^services/($1|common)/" },
    },
    {
      name: "vlmc-is-a-client",
      comment: "It borrows only the NBD server, to which qemu-img writes an image that is being imported.",
      severity: "error",
      from: { path: "^services/vlmc/" },
      to: { path: "^services/", pathNot: ["^services/(vlmc|common)/", "^services/vlmcd/nbd/server.ts$"] },
    },
    ...Object.entries(COMMON_LAYERS).map(([layer, below]) => ({
      name: `layer-${layer}`,
      severity: "error",
      from: { path: `^services/common/${layer}/` },
      to: { path: "^services/common/", pathNot: `^services/common/(${[layer, ...below].join("|")})/` },
    })),
    {
      name: "common-has-only-its-layers",
      severity: "error",
      from: {},
      to: {
        path: "^services/common/",
        pathNot: `^services/common/(${Object.keys(COMMON_LAYERS).join("|")})/`,
      },
    },
    {
      name: "contracts-do-no-io",
      comment: "Of Node's modules they use only helpers that compute: isIP, paths and CRC-32.",
      severity: "error",
      from: { path: "^services/common/contracts/" },
      to: { pathNot: ["^services/", "^(net|path|zlib)$"] },
    },
    {
      name: "no-cycles",
      severity: "error",
      from: {},
      to: { circular: true },
    },
    {
      name: "only-what-is-shipped",
      comment: "The installed package has neither the tests nor the development dependencies.",
      severity: "error",
      from: { path: "^services/" },
      to: {
        dependencyTypes: ["npm-dev", "npm-no-pkg", "npm-unknown"],
        pathNot: `^node_modules/(${BUNDLED})/`,
      },
    },
    {
      name: "nothing-outside-services",
      severity: "error",
      from: { path: "^services/" },
      to: { dependencyTypes: ["local"], pathNot: "^services/" },
    },
    {
      name: "no-unresolvable",
      severity: "error",
      from: {},
      to: { couldNotResolve: true },
    },
  ],
  options: {
    doNotFollow: { path: "node_modules" },
    // Imports of types count too.
    tsPreCompilationDeps: true,
    enhancedResolveOptions: {
      exportsFields: ["exports"],
      conditionNames: ["import", "require", "node", "default"],
    },
  },
};
