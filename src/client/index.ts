export { BuncError } from "./error.ts";
export type { Abortable, ClientOptions, ProcessOptions, ProgramOptions } from "./options.ts";
export type { Result } from "./result.ts";
export { type ContainerStream, type CreateOptions, Runtime } from "./runtime.ts";
export {
  openSandbox,
  type OpenSandboxOptions,
  type Sandbox,
  sandbox,
  type SandboxOptions,
  type SandboxSettings,
  type Volume,
} from "./sandbox.ts";
export type { Config, ContainerEvent, ErrorCode, Report, Resources, State } from "./types.ts";
