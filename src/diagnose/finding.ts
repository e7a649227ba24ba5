/** The answer to one of `doctor`'s checks. */
export interface Finding {
  /** What is `missing` stops only the containers that need it. An `error` stops all of this caller's. */
  status: "ok" | "missing" | "error";
  detail: string;
  advice?: string;
}

export const ok = (detail: string): Finding => ({ status: "ok", detail });
export const missing = (detail: string, advice: string): Finding => ({ status: "missing", detail, advice });
export const fatal = (finding: Finding): Finding =>
  finding.status === "ok" ? finding : { ...finding, status: "error" };
