// The single-file modules for pages without a bundler, which both npm builds put in dist/browser/.

const BROWSER_ADAPTERS = [
  "doh",
  "fetch",
  "message-port",
  "pcap",
  "qemu",
  "trace",
  "v86",
  "websocket",
  "wisp",
];
const CORE = [
  "mod",
  ...BROWSER_ADAPTERS.map((name) => `adapters/${name}/mod`),
  // A page has no use for the proxy's server.
  "adapters/cors-proxy/client",
];

/** By subpath: the file, without its extension, and the modules whose exports it holds. */
export const BUNDLES = {
  "./browser": { path: "dist/browser/guestwire.min", modules: CORE },
  "./browser-tls": { path: "dist/browser/guestwire-tls.min", modules: [...CORE, "tls/mod"] },
};

/** Their entries in the `exports` of package.json. */
export const BUNDLE_EXPORTS = Object.fromEntries(
  Object.entries(BUNDLES).map(([subpath, { path }]) => [subpath, { import: `./${path}.js` }]),
);
