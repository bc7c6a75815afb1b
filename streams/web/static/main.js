// Keeps the page in step with the server. What is shown follows from the address, so any view can be linked to.

import { byId, element, encode, fill } from "./dom.js";
import { PAGE_SIZE, filters, showList } from "./list.js";
import { planQuery, showPlan } from "./plan.js";
import { showUnit } from "./unit.js";
import * as words from "./words.js";

const REFRESH_MS = 1000;
const REPLAN_MS = 15000; // A plan takes work, and one that moves while it is read is of no use.
const PATIENCE_MS = 10000;
const PLAN_PATIENCE_MS = 90000;

let timer = 0;
let turn = 0;
let lastAnswer = null;
let lastPlan = {};

const currentPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

function go(changes) {
  history.replaceState(null, "", `#${encode({ ...currentPlace(), offset: 0, ...changes })}`);
  refresh();
}

// Null for what the server does not know, or can't make sense of.
async function get(path, query = {}) {
  const response = await fetch(`${path}?${encode(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 401) location.reload();
  if (response.status === 404 || response.status === 400) return null;
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// The plan, or the server's `error` that says what it needs.
function getPlan(place, status) {
  if (!status.updated) return null;
  const query = encode(planQuery(place, status));
  if (lastPlan.query !== query || lastPlan.source !== status.source || Date.now() > lastPlan.until) {
    const asked = (lastPlan = { query, source: status.source, until: Infinity });
    asked.answer = fetch(`api/plan?${query}`, { signal: AbortSignal.timeout(PLAN_PATIENCE_MS) })
      .then((response) => response.json())
      .finally(() => (asked.until = Date.now() + REPLAN_MS));
  }
  return lastPlan.answer;
}

function getContent(place, status) {
  if (place.view === "plan" && !place.open) return status.then((known) => getPlan(place, known));
  if (!place.open) return get("api/units", { ...filters(place), offset: place.offset, limit: PAGE_SIZE });
  const [fleet, ...name] = place.open.split("/");
  return get("api/unit", { fleet, unit: name.join("/") });
}

async function refresh() {
  clearTimeout(timer);
  const [ownTurn, place] = [++turn, currentPlace()];
  const asked = get("api/status");
  const [status, content] = await Promise.all([asked, getContent(place, asked)]).catch(() => []);
  if (ownTurn !== turn) return;
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_MS);
  if (status) {
    lastAnswer = Date.now();
    showStatus(status);
    showContent(place, status, content);
  } else {
    const age = lastAnswer ? ` These figures are from ${new Date(lastAnswer).toLocaleTimeString()}.` : "";
    showConnection("Disconnected", "critical", `The server does not answer.${age} Trying again.`);
  }
}

function showStatus({ now, source, source_note: note, updated, stale_after: staleAfter, forgotten }) {
  if (source === "disconnected") showConnection("Disconnected", "critical", note);
  else if (source === "starting") showConnection("Starting", "", updated ? note : "");
  else if (source === "live" && updated && now - updated > staleAfter) {
    showConnection("Stale", "warning", `No forecast has come for ${words.span(now - updated)}. Check the workers, and what feeds them.`);
  } else {
    const full = `The page is full, and has dropped ${words.plural(forgotten, "unit")}. Raise --max-units.`;
    showConnection(source === "file" ? "From a file" : "Live", "good", forgotten ? full : "");
  }
}

function showConnection(state, tone, explanation) {
  fill(byId("connection"), state);
  byId("connection").className = `connection ${tone}`;
  document.body.classList.toggle("offline", state === "Disconnected");
  Object.assign(byId("banner"), { hidden: !explanation, className: `banner ${tone === "good" ? "warning" : tone}` });
  fill(byId("banner"), ...(tone === "good" ? [] : [element("strong", "", state), " "]), explanation);
}

function showContent(place, status, content) {
  for (const view of ["units", "plan"]) {
    byId(`to-${view}`).href = `#${encode({ ...place, open: "", view: view === "plan" && view })}`;
    byId(`to-${view}`).ariaCurrent = view === (place.view || "units");
  }
  if (!status.updated) {
    const waiting = "Units appear here as soon as a worker has made their first forecast.";
    showBlank("No forecasts yet", (status.source === "starting" && status.source_note) || waiting, false);
  } else if (!content) {
    if (place.open) showBlank("No such unit", `Nothing is known of ${place.open}. It may have been retired.`, true);
    else location.hash = "";
  } else if (place.open) {
    showSection("unit");
    showUnit(place, status, content);
  } else if (place.view === "plan") {
    showSection("plan");
    showPlan(place, status, content);
  } else if (place.offset && !content.units.length) {
    go({});
  } else {
    showSection("list");
    showList(place, status, content);
  }
}

function showBlank(title, text, withWayBack) {
  showSection("blank");
  document.title = "rulstream";
  fill(byId("blank-title"), title);
  fill(byId("blank-text"), text);
  byId("blank-back").hidden = !withWayBack;
}

function showSection(wanted) {
  if (byId(wanted).hidden) scrollTo(0, 0);
  for (const section of ["blank", "list", "unit", "plan"]) byId(section).hidden = section !== wanted;
}

function turnPage(pages) {
  go({ offset: Math.max(0, Number(currentPlace().offset ?? 0) + pages * PAGE_SIZE) });
  scrollTo(0, 0);
}

byId("search").addEventListener("input", (event) => go({ search: event.target.value.trim() }));
byId("fleet").addEventListener("change", (event) => go({ fleet: event.target.value }));
byId("plan-form").addEventListener("change", (event) => go({ [event.target.name]: event.target.value.trim() }));
byId("previous").addEventListener("click", () => turnPage(-1));
byId("next").addEventListener("click", () => turnPage(1));
byId("rows").addEventListener("click", (event) => {
  if (!event.target.closest("a") && getSelection().isCollapsed) event.target.closest("tr")?.querySelector("a").click();
});
for (const tile of document.querySelectorAll("[data-show]")) tile.addEventListener("click", () => go({ show: tile.dataset.show }));
for (const header of document.querySelectorAll("[data-sort]")) header.addEventListener("click", () => go({ sort: header.dataset.sort }));
addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refresh);
refresh();
