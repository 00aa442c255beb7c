import type { RowUpdate, Update } from "../feed.ts";

/** Runs in the browser. It is served as its own source text, so it can use nothing from outside its body. */
export function pageScript(): void {
  const LINK_WORDS = {
    connected: "Connected",
    waiting: "Waiting for a client",
    silent: "Silently dropped",
    restarting: "Prime is restarting",
    gone: "agent dev is not running",
  };
  const find = <Found extends HTMLElement>(selector: string, root: ParentNode = document) =>
    root.querySelector(selector) as Found;
  const timeOf = (ms: number) => new Date(ms).toLocaleTimeString(undefined, { hour12: false });
  const editor = find<HTMLTextAreaElement>("#payload");
  const rows = new Map<number, HTMLElement>();
  let mostRows = 0;
  /** The transaction that was last sent from here, whose row is shown open. */
  let ownId = "";

  async function post(path: string, body: string | null = null): Promise<{ transaction_id?: string }> {
    const response = await fetch(path, { method: "POST", body, headers: { prefer: "respond-async" } }).catch(
      () => undefined,
    );
    const reply = response ? await response.json() : { error: LINK_WORDS.gone };
    find("#problem").textContent = reply.error?.replace(/^the body:(\d+):(\d+)/, "Line $1, column $2") ?? "";
    return reply;
  }

  async function send(text: string): Promise<void> {
    const { transaction_id: id } = await post("/tx", text);
    if (!id) return;
    ownId = id;
    for (const row of rows.values()) {
      const details = find<HTMLDetailsElement>("details", row);
      details.open = row.dataset.id === id || (details.open && row.contains(document.activeElement));
    }
  }

  function createRow({ number, id, payload, whole }: RowUpdate): HTMLElement {
    const row = find<HTMLTemplateElement>("#row").content.firstElementChild?.cloneNode(true) as HTMLElement;
    row.dataset.id = id;
    find<HTMLDetailsElement>("details", row).open = id === ownId;
    for (const button of row.querySelectorAll("button")) button.disabled = !whole;
    find("[data-action=again]", row).onclick = () => send(`{"payload":${payload}}`);
    find("[data-action=edit]", row).onclick = () => {
      editor.value = payload;
      editor.focus();
    };
    find("#rows").prepend(row);
    find("#empty").hidden = true;
    rows.set(number, row);
    rows.get(number - mostRows)?.remove();
    rows.delete(number - mostRows);
    return row;
  }

  function showRow(update: RowUpdate): void {
    const { status, deliveries, elapsedMs, payload, result, error, writes, history, logs, id } = update;
    const row = rows.get(update.number) ?? createRow(update);
    row.dataset.status = status;
    const fields = {
      status,
      id,
      payload,
      result,
      error,
      writes,
      history,
      logs,
      preview: (error || result || payload).slice(0, 400).replace(/\s+/g, " "),
      deliveries: deliveries > 1 ? `delivered ${deliveries} times` : "",
      elapsed:
        elapsedMs === undefined ? "" : elapsedMs < 1000 ? `${elapsedMs} ms` : `${(elapsedMs / 1000).toFixed(1)} s`,
      time: timeOf(update.submittedAt),
      "result-title": update.onChain ? "Result (on chain)" : "Result (not on chain)",
    };
    for (const [name, text] of Object.entries(fields)) find(`[data-field=${name}]`, row).textContent = text;
    if (id === ownId) find("#announcement").textContent = `Transaction ${status}`;
  }

  function showLink(state: keyof typeof LINK_WORDS): void {
    find("#link").dataset.state = state;
    find("#link").textContent = LINK_WORDS[state];
  }

  function showNote(at: number, text: string): void {
    const item = document.createElement("li");
    item.appendChild(document.createElement("time")).textContent = timeOf(at);
    item.appendChild(document.createElement("span")).textContent = text;
    find("#notes").prepend(item);
    find("#notes").children[50]?.remove();
  }

  function showState({ entries, count }: Update & { kind: "state" }): void {
    const cell = (tag: string, textContent: string) => Object.assign(document.createElement(tag), { textContent });
    find("#entries").replaceChildren(...entries.flatMap(({ key, value }) => [cell("dt", key), cell("dd", value)]));
    const keys = count === 0 ? "No keys" : count === 1 ? "1 key" : `${count} keys`;
    find("#state-count").textContent = count > entries.length ? `The first ${entries.length} of ${keys}` : keys;
    find("#state").hidden = false;
  }

  function apply(update: Update): void {
    if (update.kind === "row") showRow(update);
    else if (update.kind === "state") showState(update);
    else if (update.kind === "link") showLink(update.state);
    else if (update.kind === "note") showNote(update.at, update.text);
    else if (update.kind === "contract")
      Object.assign(find("#fault"), { textContent: update.fault, hidden: !update.fault });
    else {
      rows.clear();
      for (const list of ["#rows", "#notes"]) find(list).replaceChildren();
      find("#empty").hidden = false;
      for (const part of ["#fault", "#state"]) find(part).hidden = true;
      find("#title").textContent = update.title;
      editor.value ||= update.sample;
      mostRows = update.mostRows;
    }
  }

  find("#form").onsubmit = (event) => {
    event.preventDefault();
    send(editor.value);
  };
  editor.onkeydown = (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) send(editor.value);
  };
  for (const button of document.querySelectorAll<HTMLElement>("[data-fault]")) {
    button.onclick = () => post(`/link/${button.dataset.fault}`);
  }
  find("#reset").onclick = () => post("/state/reset");
  const feed = new EventSource("/events");
  feed.onmessage = ({ data }) => apply(JSON.parse(data));
  feed.onerror = () => showLink("gone");
}
