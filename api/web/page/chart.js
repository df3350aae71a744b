// Line charts of the last two minutes.

import { el } from "./dom.js";

export const span = 120_000;
const shortestSpan = 20_000;
const width = 570, height = 170, left = 56, right = width - 6, top = 10, bottom = height - 20;

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// roundUp returns a top for the axis whose quarters are round numbers.
function roundUp(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= n);
}

// chart draws lines, each {field, label, style}, through points. A null leaves a gap.
export function chart(points, lines, format, lowestTop) {
  const last = points.at(-1), now = last?.millis ?? 0;
  const shown = Math.min(span, shortestSpan * Math.max(1, Math.ceil((now - (points[0]?.millis ?? 0)) / shortestSpan)));
  const highest = roundUp(Math.max(lowestTop, ...points.flatMap((p) => lines.map((line) => p[line.field] ?? 0))));
  const x = (millis) => right - (right - left) * (now - millis) / shown;
  const y = (value) => bottom - (bottom - top) * value / highest;

  const svg = shape("svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": true });
  for (let i = 0; i <= 4; i++) {
    const value = highest * i / 4, ago = shown * i / 4;
    svg.append(
      shape("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
      shape("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, i ? format(value) : "0"),
      shape("text", { x: x(now - ago), y: height - 4, "text-anchor": i ? "middle" : "end" }, i ? `−${ago / 1000} s` : "now"),
    );
  }
  const legend = el("div", "legend");
  for (const { field, label, style } of lines) {
    const steps = points.map((p, i) => p[field] == null ? "" :
      `${points[i - 1]?.[field] == null ? "M" : "L"}${x(p.millis)} ${y(p[field])}h0`);
    svg.append(shape("path", { class: style, d: steps.join("") }));
    legend.append(el("span", style, `${style.includes("thin") ? "┄" : "━"} ${label} ${last?.[field] == null ? "–" : format(last[field])}`));
  }
  return [svg, legend];
}

// quantile estimates from two readings of a histogram whose bucket i ends at 2^i.
export function quantile(q, before, after) {
  const counts = after.buckets.map((n, i) => n - before.buckets[i]);
  let rank = q * counts.reduce((a, b) => a + b);
  for (const [i, n] of counts.entries()) {
    if (n > 0 && rank <= n) return 2 ** (i - 1 + rank / n);
    rank -= n;
  }
  return null;
}
