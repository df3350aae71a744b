// The state of the node and its cluster.

import { chart, quantile, span } from "./chart.js";
import { badge, byId, bytes, code, count, el, get, micros, note, poll, problem, show, table, whole } from "./dom.js";
import { refreshKeys } from "./keys.js";
import { quorumWarning, showShards } from "./shards.js";

const longestStep = 5000; // between samples that the charts join

let points = [], previous, answered;

function addPoint(now) {
  const before = previous, seconds = (now.millis - before?.millis) / 1000;
  previous = now;
  if (!before) return;
  const continuous = seconds > 0 && seconds * 1000 < longestStep && now.uptime >= before.uptime && now.commands >= before.commands;
  points = points.filter((p) => p.millis > now.millis - span && p.millis < now.millis);
  points.push(!continuous ? { millis: now.millis } : {
    millis: now.millis,
    commands: (now.commands - before.commands) / seconds,
    errors: Math.max(0, now.errors - before.errors) / seconds,
    read50: quantile(0.5, before.reads, now.reads), read99: quantile(0.99, before.reads, now.reads),
    write50: quantile(0.5, before.writes, now.writes), write99: quantile(0.99, before.writes, now.writes),
  });
}

function showNode({ data: node, error }) {
  if (error) {
    show("figures");
    for (const id of ["throughput", "latency"]) show(id, problem(error));
    return;
  }
  addPoint(node);
  document.title = `${node.name} · Redoubt`;
  show("node", `${node.name} · ${node.role} · ${node.version}`);
  const rate = points.at(-1)?.commands;
  show("figures", ...Object.entries({
    "Commands per second": rate == null ? "–" : count(rate),
    "Clients": whole(node.clients),
    "Keys": whole(node.keys),
    [node.memory_limit ? `Data, of ${bytes(node.memory_limit)}` : "Data"]: bytes(node.memory),
    "Up for": node.uptime ? micros(node.uptime * 1e6) : "0 s",
  }).map(([name, value]) => el("div", "", el("dt", "", name), el("dd", "", value))));
  show("throughput", ...chart(points, [
    { field: "commands", label: "commands", style: "blue" },
    { field: "errors", label: "errors", style: "bad thin" },
  ], count, 4));
  show("latency", ...chart(points, [
    { field: "read50", label: "read p50", style: "blue" },
    { field: "read99", label: "p99", style: "blue thin" },
    { field: "write50", label: "write p50", style: "brick" },
    { field: "write99", label: "p99", style: "brick thin" },
  ], micros, 100));
}

function role(member) {
  if (!member.reachable) return badge("unreachable", "bad");
  if (member.diverged_index) return badge("diverged", "bad");
  if (!member.voter) return badge("non-voter");
  return badge(member.role, { leader: "good", follower: "blue" }[member.role] ?? "warn");
}

// memberTable describes group 0, which in a sharded cluster is the control group.
function memberTable(members, sharded) {
  const committed = Math.max(...members.map((m) => m.commit_index));
  return table(["Name", sharded ? "Role in control group" : "Role", "Lag (entries)", "Applied", "Snapshot", "Term", "Address", "Peer address", "Version", "Data"], members.map((m) => {
    const known = (value) => m.reachable ? value : "–";
    const numbers = [committed - m.applied_index, m.applied_index, m.snapshot_index, m.term].map(whole).map(known);
    return [el("b", "", m.name), role(m), ...numbers, known(m.addr), m.peer_addr, known(m.version), known(m.digests ?? "–")];
  }), "This node has not joined a cluster yet.");
}

function upgradeNotes({ feature_level: level, newest_feature_level: newest, upgrade_waits_for: reasons = [] }) {
  if (!level) return [];
  if (level >= newest) return [note(`Feature level ${level}.`)];
  return [`Feature level ${level}. The upgrade to level ${newest} ${reasons.length ? "is waiting:" : "is under way."}`, ...reasons].map((text) => note(text));
}

function slowTable(commands) {
  return table(["When", "Took", "Command", "Client"],
    commands.map((c) => [new Date(c.unix * 1000).toLocaleString(), micros(c.micros), code(c.command), code(c.client)]),
    "No slow commands.");
}

function showHealth(label, tone, alert = "") {
  byId("health").className = `badge ${tone}`;
  show("health", label);
  show("alert", alert);
  byId("alert").hidden = !alert;
}

const noQuorum = "This node has no quorum: it cannot reach a leader and a majority of voters, so reads and writes fail.";

function showSilence(label, why) {
  document.body.classList.add("stale");
  showHealth(label, "bad", why + (answered ? ` What is shown is from ${answered.toLocaleTimeString()}.` : ""));
}

async function refresh() {
  const unreachable = () => showSilence("unreachable", "This node is unreachable.");
  const late = setTimeout(unreachable, longestStep);
  const { data, error, status } = await get("status");
  clearTimeout(late);
  if (error?.startsWith("UNAVAILABLE")) return showSilence("no quorum", `${noQuorum} Nor can it check who you are.`);
  if (!data) return status ? showSilence("refused", `This node refused the request: ${error}`) : unreachable();

  answered = new Date();
  document.body.classList.remove("stale");
  const warnings = (data.warnings ?? []).join(" ");
  if (!data.quorum) {
    showHealth("no quorum", "bad", `${noQuorum} ${warnings}`.trim());
  } else if (data.without_quorum) {
    showHealth("partial quorum", "bad", `${quorumWarning(data.without_quorum)} ${warnings}`.trim());
  } else if (data.members.data?.some((m) => m.disputed_index)) {
    showHealth("data disputed", "bad", warnings);
  } else if (data.members.data?.some((m) => !m.reachable || m.diverged_index) || data.shards?.data?.some((s) => s.diverged)) {
    showHealth("degraded", "warn", warnings);
  } else {
    showHealth("has quorum", "good");
  }
  if (data.user) show("user", data.user);
  showNode(data.node);
  showShards(data);
  show("members", data.members.error ? problem(data.members.error) : memberTable(data.members.data, data.shards), ...upgradeNotes(data));
  show("slow", data.slow_log.error ? problem(data.slow_log.error) : slowTable(data.slow_log.data));
}

for (const id of ["members", "locks", "stores", "slow"]) show(id, note("Loading…"));
poll(refresh, 1000);
poll(refreshKeys, 2000);
