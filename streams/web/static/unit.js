// One unit's view.

import { drawCharts } from "./charts.js";
import { byId, element, encode, fill, tile } from "./dom.js";
import * as words from "./words.js";

export function showUnit(place, status, unit) {
  const forecast = unit.forecast;
  document.title = `${unit.unit} · rulstream`;
  fill(byId("unit-name"), unit.unit);
  fill(byId("unit-facts"), facts(unit, status.now).join(" · "));
  byId("back").href = `#${encode({ ...place, open: "" })}`;
  fill(byId("back"), place.view === "plan" ? "← Plan" : "← All units");
  byId("unit-export").href = `api/unit.csv?${encode({ fleet: unit.fleet, unit: unit.unit })}`;
  fill(byId("unit-alerts"), ...notices(unit, status.now));
  fill(byId("unit-figures"), ...(forecast ? figures(unit) : []));
  const entries = [...unit.events].reverse().map((event) => logEntry(event, forecast));
  fill(byId("unit-events"), ...(entries.length ? entries : [element("li", "quiet", "None so far.")]));
  const channels = sensors(unit);
  fill(byId("unit-moved"), ...channels);
  byId("unit-sensors").hidden = !channels.length;
  byId("charts").hidden = !forecast;
  if (forecast) drawCharts(unit);
}

function facts({ fleet, forecast, updated }, now) {
  if (!forecast) return [`Fleet ${fleet}`, "no forecast yet"];
  const shares = Object.entries(forecast.shares ?? {}).map(([name, share]) => `${name} ${words.percent(share)}`);
  const model = `${forecast.model} model${shares.length ? ` (${shares.join(", ")})` : ""}, prior ${forecast.prior_version}`;
  return [
    `Fleet ${fleet}`,
    words.moment(forecast, forecast),
    ...(forecast.components ? [words.plural(Object.keys(forecast.components).length, "component")] : [`life ${forecast.life}`, model]),
    `updated ${words.ago(now - updated)}`,
  ];
}

function notices(unit, now) {
  const notice = (tone, title, text) => element("p", `banner ${tone}`, element("strong", "", title), " ", text);
  const found = unit.firing.map((alert) =>
    notice(words.alertTone(alert), words.about(alert, alert.rule), `${words.capital(words.moment(alert, unit.forecast))}: ${alert.summary} ${words.evidence(alert)}`),
  );
  if (unit.overhauled) found.push(notice("good", "Overhauled", "It has not flown since, so the figures below are from before."));
  else found.push(...unit.renewed.map((name) => notice("good", `${name}: overhauled`, "Its new forecast comes with the next reading.")));
  if (unit.stale) found.push(notice("warning", "Stale", `Nothing has come from this unit for ${words.span(now - unit.updated)}.`));
  if (unit.forecast?.note) found.push(notice("", "Note", unit.forecast.note));
  return found;
}

function figures({ forecast, firing }) {
  const tiles = [tile(`${words.capital(words.counts(forecast))} left`, words.life(forecast.rul.p50, forecast.horizon), `90%: ${words.interval(forecast)}`)];
  if (forecast.due) {
    const [median, early] = words.due(forecast);
    const pace = words.counts(forecast) === "days" ? "" : `, at ${words.figure(forecast.cycles_per_day)} a day`;
    tiles.push(tile("Due", median, early && early + pace, "dated"));
  }
  if (forecast.limited_by) tiles.push(tile("Limited by", forecast.limited_by, "The most urgent component"));
  for (const [rule, risk] of Object.entries(forecast.risk)) {
    const alert = firing.find((other) => other.rule === rule);
    tiles.push(tile(`Risk: ${rule}`, words.percent(risk), alert ? `Firing, ${alert.severity}` : "Not firing", alert && words.alertTone(alert)));
  }
  if (forecast.health !== null && !forecast.components) {
    const limit = forecast.failure_level === undefined ? "" : `Fails at ${words.figure(forecast.failure_level)}`;
    tiles.push(tile("Health", words.figure(forecast.health), limit));
  }
  const fast = words.wearsFast(forecast);
  tiles.push(tile("Wear", fast ? "Fast" : "Normal", fast ? "A fault was detected" : "No fault detected", fast && "fault"));
  return tiles;
}

function sensors({ forecast, moved }) {
  const entry = (tone, name, text) => element("li", tone, element("strong", "", name), element("small", "", text));
  const masked = forecast?.masked ?? [];
  const worn = Object.entries(moved).filter(([name]) => !masked.includes(name));
  return [
    ...masked.map((name) => entry("warning", name, "Judged faulty, and not used")),
    ...worn.map(([name, size]) => entry("", name, `Has moved by ${words.signed(size)} in this life`)),
  ];
}

function logEntry(event, forecast) {
  let title = words.about(event, `${event.rule} ${event.state === "firing" ? "fired" : "resolved"}`);
  let when = words.moment(event, forecast);
  if (event.type === "change") {
    title = words.changeTitle(event);
    const seen = event.cycle > event.changed_at ? `, seen ${words.moment(event, forecast)}` : "";
    when = words.moment(event, forecast, event.changed_at) + seen;
  }
  return element("li", words.eventTone(event), element("strong", "", title), element("small", "", words.capital(when)));
}
