// Signs in, shows the view that the address names, and keeps it fresh.
// A view is {element, refresh(), close()?}; it is made from a context of {me, hasDemo, route, refresh}.

import { ApiError, forgetKey, get, storeKey, storedKey } from "./api.js";
import { showChrome, showLink } from "./parts/chrome.js";
import { Poller } from "./poller.js";
import { currentRoute, takeKey } from "./routes.js";
import { fleetView } from "./views/fleet.js";
import { signInView } from "./views/sign-in.js";
import { siteView } from "./views/site.js";

const POLL_MS = 2000;
const KEY_SHAPE = /^[ -~]+$/;

let session = null;
let view = null;
let poller = null;

function replaceView(next) {
  view?.close?.();
  view = next;
  document.getElementById("view").replaceChildren(next?.element ?? "");
}

function signOut(reason) {
  poller?.stop();
  forgetKey();
  session = null;
  showChrome(null);
  showLink(null);
  replaceView(signInView(reason, signIn));
}

function signIn(key) {
  if (!KEY_SHAPE.test(key)) return signOut("That is not a key.");
  storeKey(key);
  session = null;
  open();
}

async function startSession() {
  const me = await get("/v1/me");
  // Only a service that the simulator has joined lists the demo's routes.
  const { paths } = await get("/openapi.json");
  return { me, hasDemo: "/demo" in paths };
}

async function poll(own) {
  const isCurrent = () => own === poller && storedKey();
  try {
    session ??= await startSession();
    if (!isCurrent()) return;
    if (!view) {
      const context = { ...session, route: currentRoute(), refresh: () => own.now() };
      showChrome(context, () => signOut());
      replaceView(context.route.siteId ? siteView(context) : fleetView(context));
    }
    await view.refresh();
    if (isCurrent()) showLink(null);
  } catch (error) {
    // To retry a key that has never passed would only prolong a lock-out.
    const isRefused = error.status === 401 || (error.status === 429 && !session);
    if (isCurrent()) isRefused ? signOut(error.message) : showLink(error);
    if (!(error instanceof ApiError)) throw error;
  }
}

function open() {
  const key = takeKey();
  if (key !== null) return signIn(key);
  if (!storedKey()) return signOut();
  poller?.stop();
  replaceView(null);
  const own = new Poller(() => poll(own), POLL_MS);
  poller = own;
  own.now();
}

addEventListener("hashchange", open);
// Browsers slow the timers of a hidden tab, so what it shows may be a minute old.
addEventListener("visibilitychange", () => document.hidden || poller?.now());
open();
