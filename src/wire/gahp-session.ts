import { escapeField } from "./gahp-lines";

/** Section 3.5.2. `args` follow the subscription. */
export interface AzureRequest {
  readonly command: AzureCommand;
  readonly id: string;
  readonly credentials: string;
  readonly subscription: string;
  readonly args: readonly string[];
}

/** The fields that follow `NULL`, or why the request failed. */
export type AzureResult = { readonly fields: readonly string[] } | { readonly error: string };

export type AzureCommand = keyof typeof SHAPES;

type Shape = (args: readonly string[]) => boolean;

const counted =
  (...counts: number[]): Shape =>
  (args) =>
    counts.includes(args.length);
const keyed =
  (...required: string[]): Shape =>
  (args) =>
    args.every((arg) => /^([^=]+=|deletionjob$|null$)/i.test(arg)) &&
    required.every((key) => args.some((arg) => arg.toLowerCase().startsWith(`${key}=`)));

/** An `E` kills the gridmanager, so it is only for a wrong shape. A wrong value gets an error result. */
const SHAPES = {
  AZURE_PING: counted(0),
  AZURE_VM_CREATE: keyed("name", "location", "size", "image"),
  AZURE_VM_DELETE: counted(1),
  AZURE_VM_LIST: counted(0, 1),
  AZURE_VMSS_CREATE: keyed("name", "location", "size", "image", "nodecount"),
  AZURE_VMSS_DELETE: counted(1),
  AZURE_VMSS_START: counted(1),
  AZURE_VMSS_STOP: counted(1),
  AZURE_VMSS_RESTART: counted(1),
  AZURE_VMSS_SCALE: keyed("name", "nodecount"),
};

const COMMON = [
  "ASYNC_MODE_OFF",
  "ASYNC_MODE_ON",
  "COMMANDS",
  "QUIT",
  "RESPONSE_PREFIX",
  "RESULTS",
  "VERSION",
];

/** The protocol's version, and the day on which this implementation of it last changed. */
export const BANNER = "$GahpVersion: 0.2.0 Dec 20 2026 Muster\\ Azure\\ GAHP $";

const MAX_ERROR_LENGTH = 4000;

export interface GahpPeer {
  write(text: string): void;
  submit(request: AzureRequest): void;
  quit(): void;
}

/** The server's side of the dialogue. Each answer is one write, so an `R` never falls inside one. */
export class GahpSession {
  private prefix = "";
  private asyncMode = false;
  private announced = false;
  private results: string[] = [];

  constructor(private readonly peer: GahpPeer) {}

  obey([code = "", ...args]: readonly string[]): void {
    const command = code.replace(/[a-z]/g, (letter) => letter.toUpperCase());
    switch (command) {
      case "COMMANDS":
        return this.say(["S", ...COMMON, ...Object.keys(SHAPES)].join(" "));
      case "VERSION":
        return this.say(`S ${BANNER}`);
      case "QUIT":
        this.say("S");
        return this.peer.quit();
      case "RESULTS":
        this.announced = false;
        return this.say(`S ${this.results.length}`, this.results.splice(0));
      case "ASYNC_MODE_ON":
      case "ASYNC_MODE_OFF":
        this.asyncMode = command === "ASYNC_MODE_ON";
        return this.say("S");
      case "RESPONSE_PREFIX":
        if (args.length !== 1 || /[\r\n]/.test(args.join())) return this.say("E");
        this.say("S");
        return void (this.prefix = args.join());
      default:
        return this.submit(command, args);
    }
  }

  complete(id: string, result: AzureResult): void {
    const fields = "fields" in result ? ["NULL", ...result.fields] : [errorText(result.error)];
    this.results.push([id, ...fields.map(escapeField)].join(" "));
    if (!this.asyncMode || this.announced) return;
    this.announced = true;
    this.say("R");
  }

  private submit(
    name: string,
    [id = "", credentials, subscription, ...args]: readonly string[],
  ): void {
    const command = Object.hasOwn(SHAPES, name) ? (name as AzureCommand) : undefined;
    const numbered = /^-?\d{1,20}$/.test(id) && Number(id) !== 0;
    if (!command || !numbered || !credentials || !subscription || !SHAPES[command](args))
      return this.say("E");
    this.say("S");
    this.peer.submit({ command, id, credentials, subscription, args });
  }

  private say(first: string, more: readonly string[] = []): void {
    this.peer.write([first, ...more].map((line) => `${this.prefix}${line}\n`).join(""));
  }
}

function errorText(error: string): string {
  const text = error.trim().slice(0, MAX_ERROR_LENGTH);
  return text === "" || text === "NULL" ? "The request failed." : text;
}
