import type { Finding } from "../blocker.ts";
import type { Mount } from "./mount.ts";

interface Rule {
  readonly level: Finding["level"];
  readonly isBroken: (has: (...options: string[]) => boolean) => boolean;
  /** Follows the mount point. */
  readonly problem: string;
}

const OCFS2_RULES: readonly Rule[] = [
  {
    level: "unsafe",
    isBroken: (has) => !has("barrier=1"),
    problem:
      "is mounted without barrier=1, so fsync leaves data in the disk's volatile cache; " +
      "unmount it, and mount it with -o barrier=1",
  },
  {
    level: "unsafe",
    isBroken: (has) => has("localflocks"),
    problem:
      "is mounted with localflocks, so its locks do not keep other nodes out; " +
      "unmount it, and mount it without that option",
  },
  {
    level: "unsafe",
    isBroken: (has) => has("data=writeback"),
    problem:
      "is mounted with data=writeback, so after a crash a volume could show the data of deleted files; " +
      "unmount it, and mount it with -o data=ordered",
  },
  {
    level: "slow",
    // OCFS2 takes no notice of O_NOATIME.
    isBroken: (has) => !has("noatime"),
    problem:
      "records access times, which turns reads into writes under a cluster lock; mount it with -o noatime",
  },
];

const NFS_RULES: readonly Rule[] = [
  {
    level: "unsafe",
    isBroken: (has) => has("nolock", "local_lock=flock", "local_lock=all"),
    problem:
      "keeps its locks on this host, so they do not keep others out; mount it with -o lock,local_lock=none",
  },
  {
    level: "unsafe",
    isBroken: (has) => !has("lookupcache=none"),
    problem:
      "caches names, so a former owner would not see that it is fenced; mount it with -o lookupcache=none",
  },
  {
    level: "unsafe",
    isBroken: (has) => has("nocto") || !(has("noac") || (has("acregmax=0") && has("acdirmax=0"))),
    problem:
      "caches attributes, so it may miss what another host has changed; mount it with -o cto,actimeo=0",
  },
  {
    level: "unsafe",
    isBroken: (has) => has("soft", "softerr", "softreval"),
    problem:
      "gives up on a slow server, so a write that failed may land after a newer one; mount it with -o hard",
  },
];

const LOCAL_RULES: readonly Rule[] = [
  {
    level: "unsafe",
    isBroken: (has) => has("nobarrier", "barrier=0"),
    problem:
      "is mounted with barriers off, so fsync leaves data in the disk's volatile cache; " +
      "remount it with -o remount,barrier",
  },
  {
    level: "warning",
    isBroken: (has) => has("volatile", "fsync=volatile"),
    problem:
      "ignores fsync, so a power cut loses flushed data; keep volumes that matter on another filesystem",
  },
];

const RAM_RULES: readonly Rule[] = [
  {
    level: "warning",
    isBroken: () => true,
    problem: "is in RAM, so a reboot loses every volume; keep volumes that matter on a disk",
  },
];

const RULES_BY_TYPE: Partial<Record<string, readonly Rule[]>> = {
  ocfs2: OCFS2_RULES,
  nfs: NFS_RULES,
  nfs4: NFS_RULES,
  tmpfs: RAM_RULES,
  ramfs: RAM_RULES,
};

/** What a mount's type and options mean for a store on it. */
export function checkMount({ point, type, options }: Mount): Finding[] {
  const has = (...wanted: string[]): boolean => wanted.some((option) => options.includes(option));
  const broken = (RULES_BY_TYPE[type] ?? LOCAL_RULES).filter((rule) => rule.isBroken(has));
  if (broken.length === 0)
    return [{ level: "ok", message: `${point} (${type}) has no harmful mount option` }];
  return broken.map(({ level, problem }) => ({ level, message: `${point} (${type}) ${problem}` }));
}
