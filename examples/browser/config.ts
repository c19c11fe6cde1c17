/** The servers that the form starts with. A static host has none. */
export interface Servers {
  wispUrl?: string;
  corsProxy?: string;
}

/** What the build tells the page. */
export interface Config extends Servers {
  /** The kernel's command line. */
  cmdline: string;
  /** The size in bytes of the emulator's and the guest's files together. */
  machineSize: number;
}
