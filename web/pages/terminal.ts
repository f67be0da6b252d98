import { FitAddon } from "@xterm/addon-fit";
import { Terminal } from "@xterm/xterm";
import "@xterm/xterm/css/xterm.css";
import { route } from "../../src/wire/paths";
import { linkTo } from "../data/api";
import { fromBase64 } from "../parts/format";

const PING_MS = 60_000;
const RETRY_MS = 1500;
const PIECE_BYTES = 32 * 1024;

/**
 * xterm.js writes style sheets and `style` attributes, which the page's policy forbids. Its sheets get
 * the page's nonce, and its attributes go through the object model, which the policy does not cover.
 */
function admitStyles(): void {
  const nonce = document.querySelector<HTMLMetaElement>("meta[name=style-nonce]")?.content;
  const create = document.createElement.bind(document);
  document.createElement = (tag: string, options?: ElementCreationOptions) => {
    const element = create(tag, options);
    if (tag === "style") element.nonce = nonce;
    if (tag !== "span") return element;
    const set = element.setAttribute.bind(element);
    element.setAttribute = (name, value) =>
      name === "style" ? void (element.style.cssText = value) : set(name, value);
    return element;
  };
}

admitStyles();

function mount(holder: HTMLElement, signal: AbortSignal): Terminal {
  const { fontFamily, backgroundColor: background, color: foreground } = getComputedStyle(holder);
  const terminal = new Terminal({
    fontFamily,
    fontSize: 13,
    theme: { background, foreground },
    scrollback: 5000,
  });
  const fit = new FitAddon();
  terminal.loadAddon(fit);
  terminal.open(holder);
  terminal.attachCustomKeyEventHandler(({ key, shiftKey }) => !(key === "Tab" && shiftKey));
  terminal.focus();
  const observer = new ResizeObserver(() => fit.fit());
  observer.observe(holder);
  signal.addEventListener("abort", () => {
    observer.disconnect();
    terminal.dispose();
  });
  return terminal;
}

/** Shows a kernel's terminal in `holder` until `signal` aborts, and comes back to it after a break. */
export function openTerminal(
  holder: HTMLElement,
  kernel: string,
  say: (notice?: string) => void,
  signal: AbortSignal,
): void {
  if (signal.aborted) return;
  const terminal = mount(holder, signal);

  let socket: WebSocket;
  let [from, exited] = [-1, false];
  const tell = (message: object): void =>
    void (socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message)));
  const resize = (): void => tell({ type: "resize", rows: terminal.rows, cols: terminal.cols });
  const connect = (): void => {
    if (signal.aborted) return;
    exited = false;
    socket = new WebSocket(
      location.origin.replace("http", "ws") + linkTo(route`/stream/kernel/${kernel}/pty`, { from }),
    );
    socket.onopen = () => {
      say();
      resize();
    };
    socket.onmessage = ({ data: text }: MessageEvent<string>) => {
      const {
        type,
        data,
        end = from,
      } = JSON.parse(text) as { type: string; data: string; end?: number };
      from = end;
      if (type === "out") terminal.write(fromBase64(data));
      else say(data);
    };
    socket.onclose = ({ code, reason }) => {
      exited = code === 1000 || code === 1001;
      if (exited) from = -1;
      else setTimeout(connect, RETRY_MS);
      say(
        exited
          ? `The terminal has closed (${reason}). Press Enter for a new shell.`
          : "The connection is lost. Reconnecting…",
      );
    };
  };
  connect();

  terminal.onResize(resize);
  terminal.onData((keys) => {
    if (exited && keys === "\r") return connect();
    const bytes = new TextEncoder().encode(keys);
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      tell({
        type: "stdin",
        chars: btoa(String.fromCharCode(...bytes.subarray(at, at + PIECE_BYTES))),
      });
    }
  });
  const pings = setInterval(() => document.hidden || tell({ type: "ping" }), PING_MS);
  signal.addEventListener("abort", () => {
    clearInterval(pings);
    socket.close();
  });
}
