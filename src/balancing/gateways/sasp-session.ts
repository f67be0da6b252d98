import type { CommandBus, QueryBus } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import { scoped } from "../../core/events";
import { Refusal } from "../../core/refusal";
import { keyOf } from "../../wire/addresses";
import {
  CODES,
  type GroupOf,
  MAX_UID_BYTES,
  rawOf,
  type SaspMessage,
  type SaspRequest,
  uidsIn,
  type WeightEntry,
} from "../../wire/sasp";
import { decodeRequest, type Frame, MalformedSasp } from "../../wire/sasp-decode";
import type { Board } from "../board";
import { ChangeBalancer } from "../commands/change-balancer.command";
import { BalancingRefusal } from "../domain/balancer-state";
import { GetWeights } from "../queries/get-weights.query";

export type SaspDialect = "rfc4678" | "draft00";

export interface SaspPeer {
  readonly address: string;
  /** Whether its certificate, or its lack of one, lets it be this balancer. */
  mayBe(uid: string): boolean;
}

export interface SaspContext {
  readonly org: string;
  /** In whole seconds. */
  readonly interval: number;
  readonly board: Board;
  readonly commands: CommandBus;
  readonly queries: QueryBus;
}

const draftLists = new WeakMap<object, readonly WeightEntry[]>();

/** The draft has no flag for confidence. The same list gives the same list, whose bytes are kept. */
function asInDraft(list: readonly WeightEntry[]): readonly WeightEntry[] {
  const converted = draftLists.get(list) ?? list.map((entry) => ({ ...entry, confident: false }));
  draftLists.set(list, converted);
  return converted;
}

/** What one connection has been, and has been told. The two dialects end here. */
export class SaspSession {
  /** The balancers that it has spoken for. */
  readonly uids = new Set<string>();
  private actedAsMember = false;
  /** By `LB UID/GROUP/MEMBER`. */
  private told = new Map<string, string>();
  /** As at the last look. A group keeps the very same list until something changes. */
  private lists: (readonly WeightEntry[])[] = [];
  private pushedAt = -Infinity;

  constructor(
    private readonly context: SaspContext,
    private readonly dialect: SaspDialect,
    private readonly peer: SaspPeer,
  ) {}

  /** Throws only what no return code can say, such as that the log is away. */
  async answer(type: SaspRequest["type"], frame: Frame): Promise<SaspMessage> {
    let code: number = CODES.ok;
    let groups: GroupOf<WeightEntry>[] = [];
    try {
      groups = await this.serve(decodeRequest(frame));
    } catch (error) {
      code = this.codeOf(error, type);
    }
    return type === "getWeights"
      ? { type: "weights", code, interval: this.context.interval, groups }
      : { type: "reply", to: type, code };
  }

  /** The Send Weights message that is owed now, if one is. */
  async push(): Promise<SaspMessage | undefined> {
    const { org, board, interval } = this.context;
    const due = performance.now() - this.pushedAt >= interval * 1000;
    const pushed = [];
    for (const lb of this.uids) {
      const flags = board.balancers.get(scoped(org, lb))?.flags;
      if (flags?.push) pushed.push({ lb, flags, all: await this.weights([{ lb, name: "" }]) });
    }
    const lists = pushed.flatMap(({ all }) => all.map(({ members }) => members));
    const same =
      lists.length === this.lists.length && lists.every((it, at) => it === this.lists[at]);
    this.lists = lists;
    if (same && (!due || pushed.every(({ flags }) => flags.noChange))) return undefined;

    const told = new Map<string, string>();
    const sent: GroupOf<WeightEntry>[] = [];
    for (const { lb, flags, all } of pushed) {
      const news = all
        .map((group) => ({
          ...group,
          members: group.members.filter((entry) => this.isNews(group, entry, told)),
        }))
        .filter(({ members }) => members.length > 0);
      const left = [...this.told.keys()].some((key) => key.startsWith(`${lb}/`) && !told.has(key));
      sent.push(...(flags.noChange ? news : due || left || news.length > 0 ? all : []));
    }
    this.told = told;
    if (sent.length === 0) return undefined;
    this.pushedAt = performance.now();
    return { type: "sendWeights", groups: sent };
  }

  private isNews(
    { lb, name }: GroupOf<WeightEntry>,
    entry: WeightEntry,
    told: Map<string, string>,
  ): boolean {
    const key = `${lb}/${name}/${keyOf(entry)}`;
    told.set(key, JSON.stringify(entry));
    return this.told.get(key) !== told.get(key);
  }

  private async serve(request: SaspRequest): Promise<GroupOf<WeightEntry>[]> {
    const { org, board } = this.context;
    const uids = uidsIn(request);
    const asMember = "byBalancer" in request && !request.byBalancer;
    this.actedAsMember ||= asMember;
    if (uids.some((uid) => uid === "" || rawOf(uid).length > MAX_UID_BYTES))
      throw new BalancingRefusal("invalidUid");
    if (asMember) return this.carryOut(request, uids, `member:${scoped(org, this.peer.address)}`);
    this.mustBeBalancer(request, uids);
    try {
      return await this.carryOut(request, uids, `balancer:${scoped(org, uids.join())}`);
    } finally {
      // Also after a refusal: a balancer that comes back is told that its members are registered.
      const own = request.type === "getWeights" || uids.length === 1 ? uids : [];
      for (const uid of own) if (board.balancers.has(scoped(org, uid))) this.uids.add(uid);
    }
  }

  private async carryOut(
    request: SaspRequest,
    uids: readonly string[],
    actor: string,
  ): Promise<GroupOf<WeightEntry>[]> {
    const groups = request.type === "getWeights" ? await this.weights(request.groups) : [];
    const [uid, another] = uids;
    if (request.type !== "getWeights" && uid !== undefined) {
      // No append spans two balancers, so such a request could not be all or nothing.
      if (another !== undefined) throw new BalancingRefusal("notAuthorised");
      const { org, commands } = this.context;
      await commands.execute(
        new ChangeBalancer({ org, actor, correlationId: randomUUID() }, uid, {
          type: "Sasp",
          request,
        }),
      );
    }
    return groups;
  }

  private mustBeBalancer(request: SaspRequest, uids: readonly string[]): void {
    const { org, board } = this.context;
    // Section 7.2 forbids members these two messages, although neither says who sends it.
    const isMember = !("byBalancer" in request) && this.actedAsMember && this.uids.size === 0;
    const anothers = (uid: string): boolean =>
      this.uids.size > 0 && !this.uids.has(uid) && board.balancers.has(scoped(org, uid));
    if (isMember || uids.some((uid) => anothers(uid) || !this.peer.mayBe(uid)))
      throw new BalancingRefusal("notAuthorised");
  }

  private async weights(names: GetWeights["names"]): Promise<GroupOf<WeightEntry>[]> {
    const distinct = new Map(names.map((it) => [`${it.lb}/${it.name}`, it]));
    if (this.dialect === "rfc4678" && distinct.size < names.length)
      throw new BalancingRefusal("duplicateGroup");
    const groups = await this.context.queries.execute(
      new GetWeights(this.context.org, [...distinct.values()]),
    );
    if (this.dialect === "rfc4678") return groups;
    return groups.map((group) => ({ ...group, members: asInDraft(group.members) }));
  }

  private codeOf(error: unknown, type: SaspRequest["type"]): number {
    if (error instanceof MalformedSasp) return CODES.notUnderstood;
    if (error instanceof BalancingRefusal)
      return CODES[
        error.code === "untrusted" && this.dialect === "rfc4678" ? "notAuthorised" : error.code
      ];
    if (!(error instanceof Refusal) || error.kind !== "too_large") throw error;
    return type === "register" ? CODES.invalidGroup : CODES.notAuthorised;
  }
}
