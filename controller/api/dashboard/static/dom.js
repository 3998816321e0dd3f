// Building elements. Strings always become text, never markup.

export const byId = (id) => document.getElementById(id);

export function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    else if (value == null) element.removeAttribute(name);
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

const builder =
  (namespace) =>
  (tag, attributes = {}, ...children) => {
    const element = setAttributes(document.createElementNS(namespace, tag), attributes);
    element.append(...children.filter(Boolean));
    return element;
  };
export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

const HANDLERS = ["onclick", "oninput", "onsubmit"];
const keyOf = (node) => `${node.nodeName} ${node.id || (node.dataset?.key ?? "")}`;

/** Make the children like these. An old one with the same tag, and the same id or `data-key`, is
 * changed and not replaced, which keeps the focus, selected text and what was typed. */
export function fill(parent, ...children) {
  const old = Map.groupBy(parent.childNodes, keyOf);
  const wanted = children.filter(Boolean).map((child) => {
    const fresh = child instanceof Node ? child : new Text(child);
    const kept = old.get(keyOf(fresh))?.shift();
    return kept && kept !== fresh ? patch(kept, fresh) : fresh;
  });
  arrange(parent, wanted);
}

function patch(node, fresh) {
  if (node instanceof Text) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return node;
  }
  for (const name of new Set([...node.getAttributeNames(), ...fresh.getAttributeNames()]))
    setAttributes(node, { [name]: fresh.getAttribute(name) });
  for (const name of HANDLERS) if (node[name] !== fresh[name]) node[name] = fresh[name];
  fill(node, ...fresh.childNodes);
  return node;
}

/** Make these the children, in order, moving as few as need be: moving one takes its focus. */
export function arrange(parent, children) {
  const kept = new Set(children);
  for (const child of [...parent.childNodes]) if (!kept.has(child)) child.remove();
  let next = parent.firstChild;
  for (const child of children) {
    if (child === next) next = next.nextSibling;
    else parent.insertBefore(child, next);
  }
}

export const button = (words, onclick, attributes) =>
  html("button", { type: "button", onclick, ...attributes }, words);

export const small = (text, kind) => text && html("small", { class: kind }, text);

/** A tinted box, with a line for each of the rest that is given. */
export const box = (kind, title, ...rest) =>
  html(
    "div",
    { class: kind },
    title && html("b", {}, title),
    ...rest.filter(Boolean).map((line) => (line instanceof Node ? line : html("p", {}, line))),
  );

/** A list of terms and their values. One without a value is left out. */
export const facts = (values) =>
  html(
    "dl",
    {},
    ...Object.entries(values).flatMap(([term, value]) =>
      value ? [html("dt", {}, term), html("dd", {}, ...[value].flat())] : [],
    ),
  );
