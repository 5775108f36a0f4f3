/* global module */
/** @type {import("dependency-cruiser").IConfiguration} */
module.exports = {
  forbidden: [
    {
      name: "services-stay-apart",
      comment: "A service imports only common/ and its own folder; cli/ wires them together.",
      severity: "error",
      from: { path: "^services/([^/]+)/", pathNot: "^services/cli/" },
      to: { path: "^services/", pathNot: "^services/($1|common)/" },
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
      to: { dependencyTypes: ["npm-dev", "npm-no-pkg", "npm-unknown"] },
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
