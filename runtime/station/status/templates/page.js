// The daemon renders the page. This only fetches it again, without losing the reader's place.
const offline = document.getElementById("offline");
let shownAt = new Date(), latest = 0, timer;

async function refresh() {
  const mine = ++latest;
  try {
    const answer = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    if (!answer.ok) throw new Error(answer.statusText);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    if (mine !== latest) return;
    for (const id of ["cell", "sources"]) {
      const part = document.getElementById(id), fresh = page.getElementById(id);
      const link = [...part.querySelectorAll("a")].indexOf(document.activeElement);
      part.replaceWith(fresh);
      fresh.querySelectorAll("a")[link]?.focus({ preventScroll: true });
    }
    document.title = page.title;
    shownAt = new Date();
    offline.hidden = true;
  } catch {
    offline.querySelector("time").textContent = shownAt.toLocaleString();
    offline.hidden = false;
    document.title = "No answer · freshslot";
  }
}

async function poll() {
  // Replacing the text would undo a selection, as of a command that is about to be copied.
  if (!document.hidden && getSelection().isCollapsed) await refresh();
  setTimeout(poll, 2000);
}

document.querySelector("input").addEventListener("input", (event) => {
  history.replaceState(null, "", "?" + new URLSearchParams({ search: event.target.value }));
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
setTimeout(poll, 2000);
