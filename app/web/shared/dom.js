// Builds and updates elements. Strings only ever become text nodes, so a user's text is never markup.

const SVG = "http://www.w3.org/2000/svg";
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

const isPresent = (value) => value != null && value !== false && value !== "";
const toNode = (child) => (child instanceof Node ? child : document.createTextNode(child));
const toNodes = (children) => children.flat(Infinity).filter(isPresent).map(toNode);

function fill(element, classes, rest) {
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  const className = [...classes, attributes.class].filter(isPresent).join(" ");
  for (const [name, value] of Object.entries({ ...attributes, class: className || null })) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...toNodes(rest));
  return element;
}

/** `h("p.note", {title: "…"}, "text", [children])`. The attributes are optional; null and false are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElement(tag), classes, rest);
}

export function svg(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  return fill(document.createElementNS(SVG, tag), classes, rest);
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) {
    const isTheReaders = name === "open";
    if (!fresh.hasAttribute(name) && !isTheReaders) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = fresh[name];
  patch(old, ...fresh.childNodes);
}

const isSameKind = (old, fresh) => old.nodeName === fresh.nodeName && old.dataset?.key === fresh.dataset?.key;

/** Give `parent` these children, reusing its elements so that focus, selection and scrolling outlive a poll. */
export function patch(parent, ...children) {
  const nodes = toNodes(children);
  nodes.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (isSameKind(old, fresh)) update(old, fresh);
    else old.replaceWith(fresh);
  });
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
}
