// The page's addresses: `#/fleet` and `#/sites/<id>/<tab>[/<detail>]`. `#key=…` signs in.

export const FLEET_LINK = "#/fleet";

export const siteLink = (...parts) => `#/sites/${parts.map(encodeURIComponent).join("/")}`;

// Unlike decodeURIComponent, this does not throw on a mistyped address.
const decode = (text) => new URLSearchParams(`text=${text.replaceAll("+", "%2B").replaceAll("&", "%26")}`).get("text");

export function currentRoute() {
  const [, section, siteId, tab = "now", detail] = location.hash.split("/").map(decode);
  return section === "sites" && siteId ? { section, siteId, tab, detail } : { section };
}

/** The key in the address, if there is one. It is taken out, so that no bookmark or shared screen shows it. */
export function takeKey() {
  if (!location.hash.startsWith("#key=")) return null;
  const key = decode(location.hash.slice("#key=".length));
  history.replaceState(null, "", location.pathname);
  return key;
}
