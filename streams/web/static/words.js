// How figures and events are put into words.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const threeFigures = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const twoFigures = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 2 });
const exact = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const calendar = (parts) => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", month: "short", ...parts });
const [days, months, dates] = [{ day: "numeric" }, { year: "numeric" }, { day: "numeric", year: "numeric" }].map(calendar);

export const day = (iso) => days.format(new Date(iso));
export const month = (iso) => months.format(new Date(iso));
export const date = (when) => (Number.isNaN(+new Date(when)) ? "" : dates.format(new Date(when)));
export const capital = (text) => text[0].toUpperCase() + text.slice(1);

// The fleet's unit of time. It may go into a chart, so anything but letters is not believed.
export const counts = (forecast) => (/^[\p{L} -]+$/u.test(forecast?.counts ?? "") ? forecast.counts : "cycles");
export const one = (forecast) => counts(forecast).replace(/s$/, "");

// Where the clock is dates, a date says more than the days since the unit was first heard of.
export function moment(event, forecast, at = event.cycle) {
  const time = counts(forecast) === "days" && /^\d{4}-.*Z$/.test(event.time) ? Date.parse(event.time) : NaN;
  return Number.isNaN(time) ? `${one(forecast)} ${cycle(at)}` : date(time - (event.cycle - at) * 86400000);
}

export function due({ due: when, rul, horizon }) {
  const first = rul.p05 >= horizon ? "" : `5% by ${date(when.p05)}`;
  return [`${rul.p50 >= horizon ? "After " : ""}${date(when.p50)}`, first];
}

export const count = (number) => whole.format(number);
export const cycle = (number) => exact.format(number);
export const figure = (number) => (Math.abs(number) >= 100 ? whole : threeFigures).format(number);
export const short = (number) => compact.format(number);
export const signed = (number) => (number > 0 ? "+" : "") + figure(number);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

// A forecast says nothing beyond its horizon.
export function life(cycles, horizon) {
  const smallest = Math.min(0.1, horizon / 1000);
  const text = cycles < smallest ? "0" : (cycles >= 10 ? whole : twoFigures).format(cycles);
  return cycles >= horizon ? `${text}+` : text;
}

export function interval({ rul, horizon }) {
  return rul.p05 >= horizon ? "past the horizon" : `${life(rul.p05, horizon)} to ${life(rul.p95, horizon)}`;
}

export function percent(share) {
  if (share < 0.005) return "<1%";
  return share >= 0.995 ? ">99%" : `${Math.round(share * 100)}%`;
}

export function span(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

export const ago = (seconds) => (seconds < 5 ? "just now" : `${span(seconds)} ago`);

export function changeName(change) {
  if (change.failed) return "Failure";
  if (change.kind === "maintenance") return change.maintenance === "overhaul" ? "Overhaul" : "Wash";
  return { drop: "Sudden drop", slope: "Faster wear", covariate: "Step" }[change.kind];
}

export function changeTitle(change) {
  if (change.kind === "maintenance") return about(change, `${changeName(change)} ${change.source}`);
  return about(change, change.channel ? `${changeName(change)} in ${change.channel}` : changeName(change));
}

export const about = (event, text) => (event.component ? `${event.component}: ${text}` : text);
export const wearsFast = (forecast) => [forecast, ...Object.values(forecast.components ?? {})].some((own) => own.regime === "fast");

export function evidence(alert) {
  const moves = Object.entries(alert.evidence ?? {}).map(([name, size]) => `${name} ${signed(size)}`);
  return moves.length ? `Moved: ${moves.join(", ")}.` : "";
}

// Severities are the user's own words, so any but the usual grave ones count as a warning.
export const alertTone = (alert) => (/^(critical|page|emergency|fatal|error|high)$/i.test(alert.severity) ? "critical" : "warning");

export function unitTone(row) {
  const tones = row.firing.map(alertTone);
  return tones.includes("critical") ? "critical" : (tones[0] ?? "");
}

export function eventTone(event) {
  if (event.type === "alert") return event.state === "firing" ? alertTone(event) : "";
  if (event.failed) return "critical";
  return event.kind === "maintenance" ? "good" : "fault";
}
