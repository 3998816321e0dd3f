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

/** Replace the children unless they are the same, which keeps focus and selected text. */
export function fill(parent, ...children) {
  const wanted = parent.cloneNode(false);
  wanted.append(...children.filter(Boolean));
  if (!wanted.isEqualNode(parent)) parent.replaceChildren(...wanted.childNodes);
}

/** Make these the children, in order, moving as few as need be: moving one takes its focus. */
export function arrange(parent, children) {
  const kept = new Set(children);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}
