// The plan: a timeline of units against the shop's slots, and the monthly demand for spares.

import { byId, element, encode, fill, tile } from "./dom.js";
import * as words from "./words.js";

const FIELDS = ["fleet", "slots", "weeks", "failure", "removal", "lead", "visit", "cycles_per_day"];
const MOST_ROWS = 300;
const UNITS_FOR_A_SLOT = 20; // Only a first guess, for the planner to replace.
const DAY_MS = 86400000;
// A risk of failure before the removal, from which it is shown as a warning and as critical.
const RISKS = { critical: 0.2, warning: 0.05 };

export function planQuery(place, status) {
  const fleet = place.fleet || Object.keys(status.fleets)[0];
  const slots = place.slots || Math.ceil((status.fleets[fleet]?.all ?? 1) / UNITS_FOR_A_SLOT);
  return { ...Object.fromEntries(FIELDS.map((name) => [name, place[name]])), fleet, slots };
}

export function showPlan(place, status, plan) {
  const query = planQuery(place, status);
  document.title = "Plan · rulstream";
  showForm(query, status, plan);
  const notes = plan.error ? [`Warning: ${plan.error}`] : plan.notes;
  fill(byId("plan-notes"), ...notes.map((note) => element("p", `banner ${note.startsWith("Warning") ? "warning" : ""}`, note.replace("Warning: ", ""))));
  byId("plan-result").hidden = byId("plan-export").hidden = Boolean(plan.error);
  if (plan.error) {
    fill(byId("plan-headline"), "No plan yet");
    fill(byId("plan-subline"));
    return;
  }
  byId("plan-export").href = `api/plan.csv?${encode(query)}`;
  byId("demand-export").href = `api/demand.csv?${encode(query)}`;
  showTotals(plan);
  showTimeline(place, plan);
  fill(byId("demand"), ...Object.keys(plan.costs).map((component) => demand(plan, component)));
}

// An empty field shows what the events say.
function showForm(query, status, plan) {
  const form = byId("plan-form").elements;
  fill(form.fleet, ...Object.keys(status.fleets).map((name) => new Option(name, name)));
  form.fleet.parentNode.hidden = form.fleet.length < 2;
  form.visit.parentNode.hidden = !query.visit && Object.keys(plan.costs ?? {}).length < 2;
  for (const name of FIELDS) {
    if (form[name] !== document.activeElement) form[name].value = query[name] ?? "";
    const known = new Set(Object.values(plan.costs ?? {}).map((costs) => costs[name]));
    if (known.size && !known.has(undefined)) form[name].placeholder = known.size > 1 ? "varies" : [...known][0];
  }
  if (plan.counts) fill(byId("lead-label"), `Lead, in ${plan.counts}`);
}

function showTotals(plan) {
  const sum = (name) => plan.weeks.reduce((total, week) => total + week[name], 0);
  const unfit = new Set(plan.removals.filter((own) => own.status !== "planned").map((own) => own.unit)).size;
  const headline = `${words.plural(sum("taken"), "shop visit")} in ${words.plural(plan.weeks.length, "week")}`;
  fill(byId("plan-headline"), unfit ? `${headline}, and ${words.plural(unfit, "unit")} with no slot in time` : headline);
  fill(byId("plan-subline"), `Each part's next removal, as of ${words.date(plan.start)}. Later weeks will move as forecasts sharpen.`);
  fill(
    byId("plan-figures"),
    tile("Slots taken", `${words.count(sum("taken"))} of ${words.count(sum("slots"))}`, `for ${words.plural(plan.units, "unit")}`),
    tile("No slot in time", words.count(unfit), "units, listed first below", unfit ? "critical" : ""),
    tile("Expected failures", plan.expected_failures.toFixed(1), "before their removal", plan.expected_failures >= 1 ? "warning" : ""),
    tile("Expected cost", words.figure(plan.expected_cost), "of removals and failures"),
  );
}

// Styles are set by script, which the security policy allows.
function styled(node, style, title = "") {
  Object.assign(node.style, style);
  return title ? Object.assign(node, { title }) : node;
}

function showTimeline(place, plan) {
  const count = plan.weeks.length;
  const along = (date) => Math.min(100, Math.max(0, (100 * (Date.parse(date) - Date.parse(plan.weeks[0].start))) / DAY_MS / 7 / count));
  const lane = (...children) => styled(element("div", "lane", ...children), { backgroundSize: `${100 / count}% 100%` });
  const inWeek = (week, node, title) => styled(node, { left: `${(100 * (week - 1)) / count}%`, width: `${100 / count}%` }, title);
  const row = (className, ...cells) => element("div", `line ${className}`, ...cells);

  const every = Math.ceil(count / (innerWidth < 720 ? 3 : 9));
  const dates = plan.weeks.flatMap((week, at) => (at % every ? [] : [inWeek(at + 1, element("span", "date", words.day(week.start)))]));
  const loads = plan.weeks.map((week, at) => {
    const cell = element("span", `load ${week.taken >= week.slots ? "full" : ""}`, week.slots ? words.count(week.taken) : "–");
    return inWeek(at + 1, cell, `Week of ${words.date(week.start)}: ${week.taken} of ${week.slots} slots taken, and the best week for ${week.wanted}`);
  });
  const rows = plan.removals.slice(0, MOST_ROWS).map((own, at) => {
    const tone = Object.keys(RISKS).find((name) => own.risk >= RISKS[name]) ?? "";
    const link = Object.assign(element("a", "", own.unit), { href: `#${encode({ ...place, open: `${plan.fleet}/${own.unit}` })}` });
    const { p05, p50, p95 } = own.due;
    const failure = `Failure: ${words.date(p50)} (90%: ${words.date(p05)} to ${words.date(p95)})`;
    const marks = [styled(element("i", "failure"), { left: `${along(p05)}%`, right: `${100 - along(p95)}%` }, failure)];
    if (along(p50) < 100) marks.push(styled(element("i", "likeliest"), { left: `${along(p50)}%` }, failure));
    if (own.best_week && own.best_week !== own.week) marks.push(inWeek(own.best_week, element("i", "best"), "Its best week alone, in an idle shop"));
    if (own.week) marks.push(inWeek(own.week, element("i", "slot"), `Comes off from ${words.date(own.date)}`));
    return row(
      `${tone} ${plan.removals[at - 1]?.week === own.week ? "" : "first"}`,
      styled(element("span", "who", link, " ", element("small", "", own.component ?? "")), {}, `${own.unit} ${own.component ?? ""}`),
      own.week ? element("span", "when", words.day(own.date)) : element("span", "when none", "No slot"),
      element("span", "chance", words.percent(own.risk)),
      lane(...marks),
    );
  });
  const more = plan.removals.length - MOST_ROWS;
  const label = (className, text) => element("span", className, text);
  fill(
    byId("timeline"),
    element(
      "div",
      "head",
      row("", label("who", "Unit"), label("when", "Comes off"), label("chance", "Risk"), element("div", "lane plain", ...dates)),
      row("", label("loads", "Slots taken"), element("div", "lane plain", ...loads)),
    ),
    ...rows,
    ...(more > 0 ? [element("p", "no-match quiet", `${words.count(more)} more are in the CSV.`)] : []),
    ...(rows.length ? [] : [element("p", "no-match quiet", "Nothing is due within these weeks.")]),
  );
}

function demand(plan, component) {
  const months = plan.demand.filter((month) => (month.component ?? "") === component);
  const top = Math.max(1, ...plan.demand.map((month) => Math.max(month.p95, month.planned)));
  const share = (count) => `${(100 * count) / top}%`;
  const columns = months.map(({ month, mean, p05, p95, planned }, at) => {
    const bar = styled(element("i", "mean"), { height: share(mean) });
    const interval = styled(element("i", "whisker"), { bottom: share(p05), height: share(p95 - p05) });
    const name = at || plan.start.endsWith("-01") ? words.month(month) : `From ${words.day(plan.start)}`;
    const figures = [element("strong", "", mean < 10 ? mean.toFixed(1) : words.count(mean)), element("small", "", `${p05}–${p95}`)];
    return element("div", "month", element("div", "column", bar, interval, styled(element("i", "planned"), { bottom: share(planned) }, `${planned} in this plan`)), ...figures, element("small", "", name));
  });
  return element("div", "", element("h2", "", component), element("div", "months", ...columns));
}
