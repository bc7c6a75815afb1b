// The list of units.

import { byId, element, encode, fill } from "./dom.js";
import * as words from "./words.js";

export const PAGE_SIZE = 50;

const TILE_TONES = { alerting: "critical", fast: "fault", stale: "warning" };
const ORDERS = {
  risk: "Firing alerts come first, then the highest risk of failure.",
  rul: "The least life left comes first.",
  unit: "In order of name.",
  updated: "The oldest forecasts come first.",
};

let shownRows = new Map();

export function filters({ fleet, search, show, sort }) {
  return { fleet, search, show, sort };
}

export function showList(place, status, page) {
  const fleets = Object.entries(status.fleets).filter(([name]) => !place.fleet || name === place.fleet);
  const total = (show) => fleets.reduce((sum, [, counts]) => sum + counts[show], 0);
  const alerting = total("alerting");
  const headline = `${words.count(alerting)} of ${words.plural(total("all"), "unit")} need${alerting === 1 ? "s" : ""} attention`;
  fill(byId("headline"), alerting ? headline : "No alert is firing");
  fill(byId("subline"), ORDERS[place.sort || "risk"]);
  document.title = alerting ? `(${words.count(alerting)}) rulstream` : "rulstream";

  for (const tile of document.querySelectorAll("[data-show]")) {
    const show = tile.dataset.show;
    fill(tile.lastChild, words.count(total(show)));
    tile.lastChild.className = (total(show) && TILE_TONES[show]) || "";
    tile.setAttribute("aria-pressed", show === (place.show || "all"));
  }
  showControls(place, status, page);
  showRows(place, status, page.units);
}

function showControls(place, status, page) {
  const names = [...new Set([...Object.keys(status.fleets), place.fleet].filter(Boolean))];
  fill(byId("fleet"), new Option("All fleets", ""), ...names.map((name) => new Option(name, name)));
  if (byId("fleet").value !== (place.fleet ?? "")) byId("fleet").value = place.fleet ?? "";
  if (document.activeElement !== byId("search")) byId("search").value = place.search ?? "";
  byId("export").href = `api/units.csv?${encode(filters(place))}`;

  for (const button of document.querySelectorAll("[data-sort]")) {
    const direction = button.dataset.sort === "risk" ? "descending" : "ascending";
    if (button.dataset.sort === (place.sort || "risk")) button.parentNode.setAttribute("aria-sort", direction);
    else button.parentNode.removeAttribute("aria-sort");
  }

  const first = Number(place.offset ?? 0);
  const last = first + page.units.length;
  byId("no-match").hidden = page.matched > 0;
  byId("pager").hidden = page.matched <= PAGE_SIZE;
  fill(byId("position"), `${words.count(first + 1)} to ${words.count(last)} of ${words.count(page.matched)}`);
  byId("previous").disabled = first === 0;
  byId("next").disabled = last >= page.matched;
}

function showRows(place, status, units) {
  const scales = barScales(units);
  const ticks = [...scales.values()].flatMap((scale) => [0, 0.1, 0.4, 1].map((share) => tick(share * scale, scale)));
  fill(byId("scale"), ...(scales.size > 1 ? ["Each fleet on its own scale"] : ticks));

  byId("rows").parentNode.classList.toggle("whole", !units.some((unit) => unit.forecast?.limited_by));
  byId("rows").parentNode.classList.toggle("undated", !units.some((unit) => unit.forecast?.due));
  const [counts, other] = new Set(units.filter((unit) => unit.forecast).map((unit) => words.counts(unit.forecast)));
  fill(byId("life-title"), counts && !other ? `${words.capital(counts)} left` : "Life left");
  const rows = new Map();
  const severalFleets = Object.keys(status.fleets).length > 1;
  for (const unit of units) {
    const key = `${unit.fleet}/${unit.unit}`;
    const row = shownRows.get(key) ?? newRow(unit);
    row.querySelector("a").href = `#${encode({ ...place, open: key })}`;
    updateRow(row, unit, scales.get(unit.fleet), status.now, severalFleets);
    rows.set(key, row);
  }
  for (const [key, row] of shownRows) if (!rows.has(key)) row.remove();
  shownRows = rows;

  const [body, focused] = [byId("rows"), document.activeElement];
  [...rows.values()].forEach((row, index) => {
    if (body.children[index] !== row) body.insertBefore(row, body.children[index] ?? null);
  });
  if (focused !== document.activeElement) focused.focus({ preventScroll: true });
}

// Each fleet counts in its own unit, so each has its own scale: a round number that holds its intervals.
function barScales(units) {
  const scales = new Map();
  for (const { fleet, forecast } of units.filter((unit) => unit.forecast)) {
    const longest = Math.max(forecast.rul.p95, forecast.horizon / 100);
    const power = 10 ** Math.floor(Math.log10(longest));
    const round = power * ([1, 2, 3, 4, 5, 8].find((step) => step * power >= longest) ?? 10);
    scales.set(fleet, Math.max(round, scales.get(fleet) ?? 0));
  }
  return scales;
}

// By square root, which gives room to the short lives that matter most.
const along = (cycles, scale) => 100 * Math.sqrt(cycles / scale);

function tick(cycles, scale) {
  const label = element("span", "", words.short(cycles));
  label.style.left = `${along(cycles, scale)}%`;
  return label;
}

function newRow(unit) {
  const link = element("a", "", unit.unit);
  link.title = unit.unit;
  const bar = element("div", "bar", ...["outer", "inner", "median"].map((part) => element("i", part)));
  return element(
    "tr",
    "",
    element("td", "name", link, element("small")),
    element("td", "limit"),
    element("td", "life"),
    element("td", "due"),
    element("td", "range", bar),
    element("td", "risk"),
    element("td", "why", element("div", "chips"), element("small")),
    element("td", "seen"),
  );
}

function updateRow(row, unit, scale, now, withFleet) {
  const [name, limit, life, due, range, risk, why, seen] = row.children;
  const forecast = unit.forecast;
  row.className = `${words.unitTone(unit)} ${unit.stale ? "stale" : ""}`;
  fill(name.lastChild, [withFleet && unit.fleet, forecast && words.moment(forecast, forecast)].filter(Boolean).join(" · "));
  fill(why.firstChild, ...chips(unit));
  fill(why.lastChild, (why.lastChild.title = background(unit)));
  fill(seen, words.ago(now - unit.updated));
  range.firstChild.hidden = !forecast || unit.overhauled;
  fill(limit, ...(!range.firstChild.hidden && forecast.limited_by ? stacked(forecast.limited_by, nextLimit(forecast)) : []));
  fill(due, ...(!range.firstChild.hidden && forecast.due ? stacked(...words.due(forecast)) : []));
  if (range.firstChild.hidden) {
    fill(life, element("small", "", unit.overhauled ? "Overhauled" : "No forecast"));
    fill(risk);
    return;
  }
  fill(life, ...stacked(words.life(forecast.rul.p50, forecast.horizon), words.interval(forecast)));
  const [highest] = Object.entries(forecast.risk).sort((one, other) => other[1] - one[1]);
  fill(risk, ...(highest ? stacked(words.percent(highest[1]), highest[1] < 0.005 ? "" : highest[0]) : []));

  const { p05, p25, p50, p75, p95 } = forecast.rul;
  const [outer, inner, median] = range.firstChild.children;
  const between = (low, high) => ({ left: `${along(low, scale)}%`, right: `${100 - along(high, scale)}%` });
  Object.assign(outer.style, between(p05, p95));
  Object.assign(inner.style, between(p25, p75));
  median.style.left = `${along(p50, scale)}%`;
}

const stacked = (main, below) => [element("strong", "", main), element("small", "", below)];

function nextLimit({ components, limited_by: first, horizon }) {
  const [next] = Object.entries(components).filter(([name]) => name !== first).sort((one, other) => one[1].rul.p50 - other[1].rul.p50);
  return next ? `${next[0]} in ${words.life(next[1].rul.p50, horizon)}` : "";
}

function chips({ firing, forecast, overhauled }) {
  const found = firing.map((alert) => chip(words.alertTone(alert), words.about(alert, alert.rule), `${words.capital(words.moment(alert, forecast))}: ${alert.summary}`));
  return forecast && words.wearsFast(forecast) && !overhauled ? [...found, chip("fault", "Wearing fast")] : found;
}

function background({ forecast, overhauled, last_change: change }) {
  const parts = change ? [`${words.changeTitle(change)}, ${words.moment(change, forecast, change.changed_at)}`] : [];
  if (forecast && forecast.health !== null && !overhauled) {
    const limit = forecast.failure_level === undefined ? "" : `, fails at ${words.figure(forecast.failure_level)}`;
    parts.unshift(`Health ${words.figure(forecast.health)}${limit}`);
  }
  if (forecast?.masked) parts.unshift(`Not using ${forecast.masked.join(", ")}`);
  return parts.join(" · ");
}

function chip(tone, text, title = text) {
  return Object.assign(element("span", `chip ${tone}`, text), { title });
}
