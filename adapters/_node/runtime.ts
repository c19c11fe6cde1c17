import process from "node:process";

/** The oldest release of each runtime that works. Node comes last, as the others mimic it. */
const OLDEST = [
  { name: "Deno", major: 2, minor: 5 },
  { name: "Bun", major: 1, minor: 5 },
  { name: "Node", major: 20, minor: 16 },
];

/** Throws on a runtime that is too old, where sockets would otherwise fail later and obscurely. */
export function checkRuntime(
  versions: Record<string, string | undefined> = process.versions,
): void {
  for (const oldest of OLDEST) {
    const version = versions[oldest.name.toLowerCase()];
    if (!version) continue;
    const [major, minor] = version.split(".").map(Number);
    const isRecent = major > oldest.major || (major === oldest.major && minor >= oldest.minor);
    if (isRecent) return;
    const needed = `${oldest.name} ${oldest.major}.${oldest.minor}`;
    throw new Error(`${oldest.name} ${version} is too old: guestwire needs ${needed} or later`);
  }
}
