// The map of the slots: who leads each shard, and how keys and load are spread over them.

import { badge, byId, bytes, count, el, problem, show, table, whole } from "./dom.js";

const slotCount = 16384, colours = 7;
const longestStep = 5000; // between two counts that give a rate

let previous = { millis: 0, shards: [] };

// withLoad adds each shard's operations per second, where the same replica has counted both times.
function withLoad(shards) {
  const before = previous, millis = performance.now(), seconds = (millis - before.millis) / 1000;
  previous = { millis, shards };
  return shards.map((shard) => {
    const old = before.shards.find((s) => s.id === shard.id && s.from === shard.from);
    const known = old && old.operations <= shard.operations && seconds * 1000 < longestStep;
    return { ...shard, load: known ? (shard.operations - old.operations) / seconds : null };
  });
}

const loadText = (shard) => shard.load == null ? "–" : count(Math.round(shard.load));
const slotsText = (shard) => shard.slots.map(({ first, last }) => `${first}–${last}`).join(", ");

// strip is one row of the map. It has a cell for each range of slots, as wide as the range is long.
function strip(label, shards, fill) {
  const cells = shards.flatMap((shard) => shard.slots.map((range) => ({ shard, ...range }))).sort((a, b) => a.first - b.first);
  return [el("span", "label", ...label), el("div", "strip", ...cells.map(({ shard, first, last }) => {
    const cell = el("div", shard.colour, ...fill(shard));
    cell.style.flexGrow = last - first + 1;
    cell.title = `Shard ${shard.id}: slots ${first}–${last}, ${shard.leader ? `led by ${shard.leader}` : "no leader"}, ` +
      `${whole(shard.keys)} keys, ${loadText(shard)} operations per second`;
    return cell;
  }))];
}

function bars(label, shards, field, text) {
  const highest = Math.max(1, ...shards.map((shard) => shard[field] ?? 0));
  return strip(label, shards, (shard) => {
    const bar = el("div", "bar");
    bar.style.setProperty("--share", (shard[field] ?? 0) / highest);
    return [el("span", "wide", text(shard)), bar];
  });
}

function slotMap(shards) {
  const ticks = [0, 1, 2, 3, 4].map((i) => el("span", "", String(Math.min(i * slotCount / 4, slotCount - 1))));
  const map = el("div", "slot-map",
    ...bars(["Keys"], shards, "keys", (shard) => count(shard.keys)),
    ...bars(["Load", el("small", "", "per s")], shards, "load", loadText),
    ...strip(["Shard"], shards, (shard) => [el("div", "owner", el("b", "", String(shard.id)), el("span", "wider", shard.leader || "no leader"))]),
    el("span", "label", "Slot"), el("div", "axis", ...ticks));
  map.setAttribute("aria-hidden", true); // the table says the same
  return map;
}

function legend(shards, names) {
  return el("div", "legend", ...names.map((name) => {
    const led = shards.filter((shard) => shard.leader === name).length;
    return el("span", "", swatch(colourOf(name, names)), `${name} leads ${led || "none"}`);
  }));
}

const colourOf = (name, names) => names.includes(name) ? `node-${names.indexOf(name) % colours}` : "leaderless";
const swatch = (colour) => el("i", `swatch ${colour}`);

function state(shard, withoutQuorum) {
  if (withoutQuorum.includes(shard.id)) return badge("no quorum", "bad");
  if (shard.diverged) return badge(`diverged on ${shard.diverged.join(", ")}`, "bad");
  if (!shard.leader) return badge("electing", "warn");
  return shard.reachable < shard.members ? badge("degraded", "warn") : badge("serving", "good");
}

function shardTable(shards, withoutQuorum) {
  return table(["Shard", "Leader", "State", "Keys", "Load (per s)", "Data", "Slots", "Replicas", "Lag (entries)", "Term"], shards.map((s) => [
    el("b", "", String(s.id)), el("span", "", swatch(s.colour), s.leader || "–"), state(s, withoutQuorum), whole(s.keys), loadText(s),
    bytes(s.memory_bytes), slotsText(s), `${s.reachable} of ${s.members}`, whole(s.lag), whole(s.term),
  ]));
}

// showShards takes the node's status. The section stays hidden in an unsharded cluster.
export function showShards({ shards: panel, members, without_quorum: withoutQuorum = [] }) {
  byId("shards").hidden = !panel;
  if (!panel) return;
  if (!panel.data) {
    show("slot-map");
    return show("shard-list", problem(panel.error ?? "the shards are being opened"));
  }
  const names = members.data.map((m) => m.name).sort();
  const shards = withLoad(panel.data).map((shard) => ({ ...shard, colour: colourOf(shard.leader, names) }));
  show("slot-map", slotMap(shards), legend(shards, names));
  show("shard-list", shardTable(shards, withoutQuorum));
}

// quorumWarning says what fails while only some groups, given by number, have no quorum.
export function quorumWarning(groups) {
  const shards = groups.filter((group) => group > 0), sentences = [];
  if (shards.length === 1) sentences.push(`Shard ${shards[0]} has no quorum, so commands on its slots fail.`);
  if (shards.length > 1) sentences.push(`Shards ${shards.join(", ")} have no quorum, so commands on their slots fail.`);
  if (groups.includes(0)) sentences.push("The control group has no quorum, so pub/sub and changes of users, settings and members fail.");
  return sentences.join(" ");
}
