import type { Kernel } from "./kernel.ts";

/** A QEMU guest with its console on standard input and output. Emulated, so that it runs anywhere. */
export function guestCommand(kernel: Kernel, initramfs: string, drive: string): string[] {
  return [
    "qemu-system-x86_64",
    ...["-accel", "tcg", "-m", "256", "-nodefaults", "-display", "none", "-serial", "stdio"],
    // A panic reboots at once, and a reboot ends QEMU. The timer check misfires on a busy host.
    ...["-no-reboot", "-append", "console=ttyS0 quiet panic=-1 no_timer_check"],
    ...["-kernel", kernel.image, "-initrd", initramfs],
    ...["-blockdev", `node-name=root,discard=unmap,${drive}`],
    ...["-device", "virtio-blk-pci,drive=root,werror=report,rerror=report"],
  ];
}
