import { Option } from "commander";
import type { DataExtent, ImageExport } from "../../common/contracts/admin.ts";
import { toJson } from "../../common/platform/output.ts";
import { formatSize } from "../../common/settings/size.ts";
import { FORMATS, type Format } from "../images/formats.ts";
import { withProgress } from "../progress-line.ts";
import type { Verb } from "./verb.ts";

const STANDARD_OUTPUT = "-";

/** Runs `work` on an image, showing how far its extents have come. */
function transfer<T>(
  phase: string,
  image: ImageExport,
  work: (image: ImageExport) => Promise<T>,
): Promise<T> {
  return withProgress((progress) => {
    async function* watched(): AsyncGenerator<DataExtent> {
      progress(phase, 0, image.sizeBytes);
      for await (const extent of image.extents) {
        yield extent;
        progress(phase, extent.offset + extent.data.length, image.sizeBytes);
      }
    }
    return work({ sizeBytes: image.sizeBytes, extents: watched() });
  }, formatSize);
}

export const importImage: Verb<{ format?: Format; dedup?: boolean }> = {
  name: "import",
  operands: "<FILE> <NAME>",
  description: "make a volume from a disk image or a block device",
  examples: ["debian.qcow2 debian", "upload.img guest --format raw"],
  addOptions: (command) =>
    command
      .addOption(
        new Option(
          "--format <FORMAT>",
          "told from the content if left out; all but raw need qemu-img",
        ).choices(FORMATS),
      )
      .option("--dedup", "share its data with everything hashed or uploaded that holds the same bytes"),
  async run({ admin, options }, file, name) {
    const { withImage } = await import("../images/source.ts");
    const { nonZeroExtents } = await import("../images/zeros.ts");
    return withImage(file, options.format, async (image, format) => {
      const entry = await transfer("importing", image, ({ sizeBytes, extents }) =>
        admin.importImage(name, sizeBytes, nonZeroExtents(extents), { dedup: options.dedup }),
      );
      return { json: entry, text: `Imported ${file} (${format}, ${formatSize(entry.sizeBytes)}) as ${name}` };
    });
  },
};

export const exportImage: Verb<{ force?: boolean }> = {
  name: "export",
  operands: "<NAME> <FILE>",
  description: "copy a volume or snapshot to a sparse raw file, a device, or - for standard output",
  examples: ["disk disk.raw", "disk - | gzip > disk.raw.gz"],
  addOptions: (command) => command.option("--force", "overwrite an existing file or block device"),
  ownsOutput: ([, file]) => file === STANDARD_OUTPUT,
  async run({ admin, options }, name, file) {
    const { fileTarget, standardOutputTarget } = await import("../images/target.ts");
    const write = file === STANDARD_OUTPUT ? standardOutputTarget() : await fileTarget(file, !!options.force);
    const json = { name, file, sizeBytes: 0 };
    await admin.exportImage(name, (image) => {
      json.sizeBytes = image.sizeBytes;
      return transfer("exporting", image, write);
    });
    if (file !== STANDARD_OUTPUT) {
      return { json, text: `Exported ${name} (${formatSize(json.sizeBytes)}) to ${file}` };
    }
    if (options.json) process.stderr.write(toJson(json));
    return undefined;
  },
};

export const hash: Verb = {
  name: "hash",
  operands: "<SNAP>",
  description: "share a snapshot's data with all that holds the same bytes, and print its Merkle root",
  examples: ["golden"],
  async run({ admin }, name) {
    const report = await withProgress((progress) => admin.hash(name, progress), formatSize);
    return { json: { name, ...report }, text: report.root };
  },
};

export const publish: Verb = {
  name: "publish",
  operands: "<SNAP> <ACCOUNT/CONTAINER/OBJECT>",
  description: "offer a snapshot for download from the gateway, without copying it",
  examples: ["golden demo/images/golden.raw"],
  async run({ admin }, name, path) {
    const published = await withProgress((progress) => admin.publish(name, path, progress), formatSize);
    return {
      json: { name, path, ...published },
      text: `Published ${name} (${formatSize(published.sizeBytes)}) as ${path}`,
    };
  },
};
