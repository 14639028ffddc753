// Every page works without this. It renews the parts marked data-live, and runs the copy buttons.
"use strict";

const refreshEvery = 3000, patience = 15000;

function inUse(part) {
  const selection = getSelection();
  return part.querySelector(":focus-visible") || (!selection.isCollapsed && selection.containsNode(part, true));
}

async function refresh() {
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(patience) });
  if (reply.redirected || reply.status === 404) return location.assign(reply.url); // logged out, or the file has gone
  if (!reply.ok) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh && !fresh.isEqualNode(part) && !inUse(part)) part.replaceWith(fresh);
  }
}

async function keepFresh() {
  if (!document.hidden) document.getElementById("stale").hidden = await refresh().then(() => true, () => false);
  setTimeout(keepFresh, refreshEvery);
}

if (document.querySelector("[data-live]")) setTimeout(keepFresh, refreshEvery);

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const text = button.previousElementSibling;
    getSelection().selectAllChildren(text);
    try {
      await navigator.clipboard.writeText(text.textContent);
      button.textContent = "Copied";
    } catch { // browsers offer the clipboard only on loopback or over TLS
      button.textContent = "Selected";
    }
  });
}
