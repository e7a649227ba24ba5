/**
 * The parts of Bun to leave out. `trim: true` alone keeps most of them, since it cannot prove that commander and valibot
 * never reach them. A call into one of these throws, so a part that bunc comes to need must be taken off the list.
 */
export const UNUSED_FEATURES: string[] = `
  alloc-unsafe aot archive brotli bun-info bun-jsc bundled-root-certs bundler check cli color cookie create cron
  crypto-hasher csrf dialogs diff dns execve fetch fmt fs-router glob hash html-rewriter http2 http3 image inspector
  install interpreter intl intl-segmenter ipc jit json5 jsonc jsonl lint macros markdown mmap module-graph
  node-crypto node-vm open-in-editor password plugin process-kill process-report profiler redis reload repl run s3
  secrets semver serialize serve shadow-realm shell sockets source-maps spawn sql sqlite temporal terminal test toml
  udp upgrade url-pattern web-crypto webassembly websocket webview worker xml yaml
`
  .trim()
  .split(/\s+/);
