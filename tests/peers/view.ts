/** From what the probe prints to facts that are the same whenever two containers are. */
import * as fs from "node:fs";

const STATUS_FIELDS =
  /^(Umask|Uid|Gid|Groups|Sig(Blk|Ign)|Cap\w+|NoNewPrivs|Seccomp\w*|Speculation_Store_Bypass|(Cpus|Mems)_allowed_list)$/;

const linesOf = (text) => text.split("|").filter(Boolean);
const sorted = (list) => list.split(",").sort().join();

/** The mounts on one point are counted from the top, since that is the one that the process sees. */
function addMounts(facts, text) {
  const mounts = linesOf(text).map((line) => line.split(" "));
  const depthOf = ([id, , , , point]) => {
    const above = mounts.find((other) => other[1] === id && other[4] === point);
    return above ? 1 + depthOf(above) : 0;
  };
  for (const columns of mounts) {
    const [, , , root, point, flags] = columns;
    const dash = columns.indexOf("-", 6);
    const [type, source, options] = columns.slice(dash + 1);
    let name = `mount ${point}${" (covered)".repeat(depthOf(columns))}`;
    // A later mount on a directory above hides this one too, and may have its own on the same point.
    if (facts.has(name))
      for (const [key, value] of [...facts]) if (key.startsWith(name)) facts.set(`earlier ${key}`, value);
    facts.set(name, `${type} ${root}`);
    name += ":";
    facts.set(`${name} source`, source);
    facts.set(`${name} flags`, sorted(flags));
    facts.set(`${name} options`, sorted(options));
    facts.set(`${name} propagation`, columns.slice(6, dash).join().replace(/:\d+/g, "") || "private");
  }
}

function addHookState(facts, name, text) {
  const { status, id, bundle, annotations, pid } = JSON.parse(text.replaceAll("|", ""));
  facts.set(`${name} status`, status);
  facts.set(
    name,
    JSON.stringify({ id, bundle, annotations: Object.entries(annotations ?? {}).sort(), hasPid: pid > 0 }),
  );
}

/** `known` gives a name to each namespace that existed before the container. */
export function parseView(report, known = {}) {
  const facts = new Map();
  for (const line of report.split("\n").filter(Boolean)) {
    const [name, value] = line.split(/\t(.*)/s);
    if (name === "/proc/self/status") {
      for (const [field, text] of linesOf(value).map((entry) => entry.split(":"))) {
        // runc's command line gives each group of `exec` twice, which changes nothing.
        if (field === "Groups") facts.set(field, [...new Set(text.match(/\d+/g))].join(" "));
        else if (STATUS_FIELDS.test(field)) facts.set(field, text.trim());
      }
    } else if (name === "/proc/self/mountinfo") addMounts(facts, value);
    else if (name === "/proc/self/net/dev") facts.set("interfaces", String(value.match(/[\w.-]+(?=:)/g).sort()));
    else if (name === "cgroup memory.oom_control") facts.set(name, linesOf(value)[0]);
    else if (name.startsWith("namespace ")) facts.set(name, value && (known[value] ?? "new"));
    else if (/^hook \w+ state$/.test(name)) addHookState(facts, name, value);
    else facts.set(name, value.replace(/\|$/, "").trim().replace(/ +/g, " "));
  }
  // Other scenarios make interfaces there meanwhile.
  if (facts.get("namespace net") === "the caller's") facts.delete("interfaces");
  return facts;
}

/** For `parseView`. */
export function namespacesOf(pid, name) {
  const directory = `/proc/${pid}/ns`;
  return Object.fromEntries(fs.readdirSync(directory).map((file) => [fs.readlinkSync(`${directory}/${file}`), name]));
}
