// Building the page. Text only ever goes in as text nodes, so a user's name can't become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function tile(label, value, below, tone = "") {
  return element("div", "card tile", element("span", "", label), element("strong", tone, value), element("small", "", below));
}

// Leaves what has not changed alone, so that a selection, the focus or a click survives an update.
export function fill(parent, ...children) {
  const wanted = children.map((child) => (typeof child === "string" ? new Text(child) : child));
  const present = parent.childNodes;
  if (wanted.length !== present.length || wanted.some((node, index) => !node.isEqualNode(present[index]))) {
    parent.replaceChildren(...wanted);
  }
}

// A query string without its empty parts.
export function encode(parts) {
  return new URLSearchParams(Object.entries(parts).filter(([, value]) => value)).toString();
}
