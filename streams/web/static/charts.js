// Two charts for a unit, and for each of its components. Plotly reads markup in text, so no user's text is ever handed to it.

import { byId, element, fill } from "./dom.js";
import * as words from "./words.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
const LABEL_PIXELS = 72;
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

let plotly = null;
let wanted = null;
let drawn = "";

export async function drawCharts(unit) {
  wanted = unit;
  if (!(await loadPlotly()) || wanted !== unit || byId("unit").hidden) return;
  const version = JSON.stringify([unit.forecast.id, unit.events, darkScheme.matches, innerWidth]);
  if (version === drawn) return;
  drawn = version;

  const whole = !unit.forecast.components;
  byId("health-card").hidden = !(whole && hasHealth(unit));
  fill(byId("health-caption"), healthCaption(unit));
  fill(byId("rul-title"), `${words.capital(words.counts(unit.forecast))} ${whole ? "left" : "to the first failure of any"}`);
  if (whole && hasHealth(unit)) drawHealth(unit, byId("health-chart"));
  drawLeft(unit, byId("rul-chart"));
  drawComponents(unit);
}

const hasHealth = ({ history }) => [...history.health, ...history.measured].some((value) => value !== null);
const drawHealth = (unit, chart) => Plotly.react(chart, healthTraces(unit), healthLayout(unit, chart), CONFIG);
const drawLeft = (unit, chart) => Plotly.react(chart, rulTraces(unit), rulLayout(unit, chart), CONFIG);

// A component is drawn as a unit is, from its own figures and events.
function drawComponents(unit) {
  const [holder, components] = [byId("components"), Object.entries(unit.forecast.components ?? {})];
  components.sort(([one], [other]) => (other === unit.forecast.limited_by) - (one === unit.forecast.limited_by));
  while (holder.children.length > components.length) {
    holder.lastChild.querySelectorAll(".chart").forEach((chart) => Plotly.purge(chart));
    holder.lastChild.remove();
  }
  components.forEach(([name, own], index) => {
    const forecast = { ...unit.forecast, failure_level: undefined, due: undefined, ...own };
    const events = unit.events.filter((event) => event.component === name);
    const part = { ...unit, unit: `${unit.unit}/${name}`, forecast, events, history: unit.histories[name] };
    const [caption, charts] = (holder.children[index] ?? holder.appendChild(componentCard())).children;
    fill(caption, element("h2", "", name), ...componentFacts(part, name));
    const [health, left] = charts.children;
    health.hidden = !hasHealth(part);
    if (!health.hidden) drawHealth(part, health);
    drawLeft(part, left);
  });
}

function componentCard() {
  const chart = (name) => Object.assign(element("div", "chart short"), { role: "img", ariaLabel: name });
  return element("figure", "card", element("figcaption"), element("div", "beside", chart("Health by cycle"), chart("Remaining life by cycle")));
}

function componentFacts({ forecast, firing }, name) {
  const left = `${words.life(forecast.rul.p50, forecast.horizon)} ${words.counts(forecast)} left (${words.interval(forecast)})`;
  const risks = Object.entries(forecast.risk).map(([rule, risk]) => `${rule} ${words.percent(risk)}`);
  const alerts = firing.filter((alert) => alert.component === name);
  return [
    element("strong", "", forecast.due ? `${left}, due ${words.due(forecast)[0]}` : left),
    ...alerts.map((alert) => element("span", `chip ${words.alertTone(alert)}`, alert.rule)),
    element("span", "quiet", [...risks, `life ${forecast.life}`, `${forecast.model} model`].join(" · ")),
  ];
}

// Plotly is large, and the list has no need of it.
function loadPlotly() {
  plotly ??= new Promise((resolve) => {
    const script = Object.assign(document.createElement("script"), { src: "static/plotly.min.js" });
    script.onload = () => resolve(true);
    script.onerror = () => {
      plotly = null;
      script.remove();
      resolve(false);
    };
    document.head.append(script);
  });
  return plotly;
}

function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${opacity})`;
}

function band(name, x, y, opacity) {
  return { name, x, y, mode: "none", fill: "toself", fillcolor: colour("accent", opacity), hoverinfo: "skip" };
}

function line(name, x, y, style = {}) {
  return { name, x, y, mode: x.length > 1 ? "lines" : "markers", line: { color: colour("accent"), width: 2, ...style } };
}

function healthCaption({ history, forecast, moved }) {
  const readings = Object.keys(moved).length ? "What each reading's sensors say together, and the trend" : "Readings and their trend";
  const shown = history.measured.some(Number.isFinite) ? readings : "Estimated from all the sensors";
  return hasFan(forecast) ? `${shown}. The fan points to the 50% and 90% intervals of failure.` : `${shown}.`;
}

function healthTraces({ history, forecast }) {
  const readings = { name: "Reading", x: history.cycle, y: history.measured, mode: "markers" };
  const traces = [{ ...readings, marker: { color: colour("quiet", 0.5), size: 4 } }, line("Estimate", history.cycle, history.health)];
  if (!hasFan(forecast)) return traces;

  // A quantile at the horizon means "not before then", so that edge of the fan stays level.
  const { cycle, health, rul, horizon, failure_level: level } = forecast;
  const end = (cycles) => (cycles < horizon ? level : health);
  const fan = (name, early, late, opacity) =>
    band(name, [cycle, cycle + early, cycle + late, cycle + late], [health, end(early), end(early), end(late)], opacity);
  const median = line("Forecast", [cycle, cycle + rul.p50], [health, end(rul.p50)], { dash: "dot" });
  const interval = line("Failure", [cycle + rul.p05, cycle + rul.p95], [level, level], { width: 5, color: colour("accent", 0.6) });
  const ahead = (rul.p05 < horizon ? [median, interval] : [median]).map((trace) => ({ ...trace, hoverinfo: "skip" }));
  return [fan("90%", rul.p05, rul.p95, 0.15), fan("50%", rul.p25, rul.p75, 0.25), ...traces, ...ahead];
}

const hasFan = (forecast) => forecast.health !== null && forecast.failure_level !== undefined;

function healthLayout(unit, chart) {
  const layout = sharedLayout(unit, chart, "Health");
  const level = unit.forecast.failure_level;
  if (level !== undefined) {
    const style = { color: colour("critical"), width: 1.2, dash: "dash" };
    layout.shapes.push({ type: "line", layer: "below", xref: "paper", x0: 0, x1: 1, y0: level, y1: level, line: style });
    layout.annotations.push({ ...label("Failure", "critical"), xref: "paper", x: 0, y: level, xanchor: "left", yanchor: "bottom" });
  }
  const [left, right] = layout.xaxis.range;
  let labelledAt = Infinity;
  for (const event of marked(unit).filter((other) => other.type === "change").reverse()) {
    if (((labelledAt - event.changed_at) / (right - left)) * layout.width < LABEL_PIXELS) continue;
    labelledAt = event.changed_at;
    const text = label(words.changeName(event), words.eventTone(event));
    layout.annotations.push({ ...text, x: event.changed_at, yref: "paper", y: 1, yanchor: "bottom" });
  }
  layout.yaxis.range = healthRange(unit);
  return layout;
}

// One wild reading must not flatten the rest, so the axis leaves it out.
function healthRange({ history, forecast }) {
  const trusted = [...history.health, forecast.failure_level].filter(Number.isFinite);
  const reach = Math.max(...trusted) - Math.min(...trusted);
  const near = (value) => !(reach > 0) || Math.abs(value - trusted[0]) <= 2 * reach;
  const shown = [...trusted, ...history.measured.filter(Number.isFinite).filter(near)];
  const [low, high] = [Math.min(...shown), Math.max(...shown)];
  const margin = (high - low) / 20 || 1;
  return [low - margin, high + margin];
}

function rulTraces(unit) {
  const { cycle, p05, p50, p95 } = unit.history;
  const outline = (low, high) => [...high, ...[...low].reverse()];
  const median = {
    ...line("Median", cycle, p50),
    customdata: cycle.map((_, index) => [p05[index], p95[index]]),
    hovertemplate: "%{y:,.4~r} left (%{customdata[0]:,.4~r} to %{customdata[1]:,.4~r})<extra></extra>",
  };
  const fired = marked(unit).filter((event) => event.type === "alert");
  const alerts = {
    name: "Alerts",
    x: fired.map((alert) => alert.cycle),
    y: fired.map((alert) => p50[cycle.findIndex((known) => known >= alert.cycle)] ?? p50.at(-1)),
    text: fired.map((alert) => (alert.state === "firing" ? "Alert fired" : "Alert resolved")),
    hoverinfo: "text",
    cliponaxis: false,
    mode: "markers",
    marker: {
      symbol: "diamond",
      size: 11,
      color: fired.map((alert) => colour(words.eventTone(alert) || "quiet")),
      line: { color: colour("card"), width: 1.5 },
    },
  };
  return [band("90%", outline(cycle, cycle), outline(p05, p95), 0.15), median, alerts];
}

function rulLayout(unit, chart) {
  const layout = sharedLayout(unit, chart, "Life left");
  layout.yaxis.rangemode = "tozero";
  return layout;
}

const eventCycle = (event) => event.changed_at ?? event.cycle;
const marked = (unit) => unit.events.filter((event) => eventCycle(event) >= unit.history.cycle[0]);
const title = (text) => ({ text, standoff: 6, font: { size: 12 } });
const label = (text, tone) => ({ text, showarrow: false, font: { color: colour(tone), size: 11 } });

function sharedLayout(unit, chart, measure) {
  const { cycle, rul } = unit.forecast;
  const first = unit.history.cycle[0];
  const margin = (cycle + rul.p95 - first) / 50 || 1;
  const axis = { gridcolor: colour("line", 0.7), zeroline: false, automargin: true, ticklabelstandoff: 6 };
  const rules = marked(unit).filter((event) => event.type === "change" || event.state === "firing");
  return {
    width: chart.clientWidth,
    height: chart.clientHeight,
    uirevision: `${unit.fleet}/${unit.unit}`,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("quiet") },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    margin: { l: 48, r: 12, t: 30, b: 44 },
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("text") } },
    xaxis: {
      ...axis,
      range: [first - margin, cycle + rul.p95 + margin],
      title: title(words.capital(words.one(unit.forecast))),
      showgrid: false,
      spikethickness: 1,
      unifiedhovertitle: { text: `${words.capital(words.one(unit.forecast))} %{x:,~f}` },
    },
    yaxis: { ...axis, title: title(measure), hoverformat: ",.4~r" },
    annotations: [],
    shapes: rules.map((event) => ({
      type: "line",
      layer: "below",
      x0: eventCycle(event),
      x1: eventCycle(event),
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: colour(words.eventTone(event), 0.6), width: 1, dash: event.type === "alert" ? "dot" : "solid" },
    })),
  };
}
