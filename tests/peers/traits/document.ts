/** Annotations, and the ways in which the JSON itself may be written. These come last, since they may rename fields. */
export const DOCUMENT_TRAITS = {
  annotations: [
    0.2,
    (s, r) => {
      const annotations = {
        "org.example.title": r.pick("a", "", null),
        "io.kubernetes.cri.container-type": "container",
        "": "nameless",
      };
      for (const [key, value] of Object.entries(r.fields(annotations, 0.4))) s.annotate(key, value);
    },
  ],
  "an annotation of crun's": [
    0.02,
    (s, r) => {
      const choices = [
        ["handler", "krun"],
        ["keep_original_groups", r.pick("0", "1")],
        ["systemd.subgroup", ""],
        ["mount_context_type", "rootcontext"],
        ["no_such", "1"],
      ];
      const [name, value] = r.pick(...choices);
      s.annotate(`run.oci.${name}`, value);
    },
  ],
  "another version": [
    0.3,
    (s, r) =>
      void (s.config.ociVersion = r.pick(
        "1.0.2",
        "1.0.2-dev",
        "1.1.0",
        "1.2.1",
        "1.2.1",
        "2.0.0",
        "1.0",
        "",
        undefined,
      )),
  ],
  "unknown fields": [
    0.05,
    (s) => {
      s.config.vendor = { anything: [1] };
      s.linux.future = true;
    },
  ],
  "null for what is absent": [
    0.05,
    (s, r) => {
      for (const key of r.some(["seccomp", "sysctl", "devices", "maskedPaths", "personality", "cgroupsPath"]))
        s.linux[key] ??= null;
      for (const key of r.some(["hooks", "hostname", "annotations"])) s.config[key] ??= null;
    },
  ],
  "a key in another case": [
    0.01,
    (s) => {
      s.config.root = { Path: s.config.root.path, readOnly: s.config.root.readonly };
    },
  ],
  "no process": [0.002, (s) => s.calls.length === 0 && !s.process.terminal && void delete s.config.process],
};
