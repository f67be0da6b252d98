import type { Decider } from "../../core/decider";
import type { Labels } from "../../wire/names";
import type { DialectName, Facts } from "../../wire/node-protocol";
import { type DownReason, type Drain, type NodeEvent, nodeStreams, type UpReason } from "./events";

export type PresenceChange =
  | { type: "Up"; dialect: DialectName; incarnation?: string; restarted: boolean }
  | { type: "Down"; reason: "silence" | "shutdown" }
  | { type: "Remove" };

export type NodeCommand =
  | PresenceChange
  | { type: "Describe"; facts: Facts; labels: Labels }
  | { type: "Label"; labels: Labels }
  /** Unless it `overrides`, it leaves another's drain as it is. */
  | { type: "Drain"; drain: Drain; overrides: boolean }
  /** With `by`, only that one's drain. */
  | { type: "Resume"; by?: string };

export interface NodeState {
  readonly up: boolean;
  readonly downReason?: DownReason;
  readonly dialect?: DialectName;
  readonly description?: string;
  readonly drainedBy?: string;
}

export const node: Decider<NodeState, NodeCommand, NodeEvent> = {
  category: nodeStreams,
  initialState: () => ({ up: false }),

  decide(command, state) {
    const down = (reason: DownReason): NodeEvent[] =>
      state.up ? [{ type: "NodeDown", data: { reason } }] : [];
    switch (command.type) {
      case "Up": {
        const { dialect, incarnation, restarted } = command;
        if (state.up && !restarted) return [];
        const after = upReason(command, state);
        const up: NodeEvent = { type: "NodeUp", data: { after, dialect, incarnation } };
        return [...down(after === "crash" ? "crash" : "restart"), up];
      }
      case "Down":
        return down(command.reason);
      case "Describe": {
        const data = { facts: command.facts, labels: command.labels };
        return JSON.stringify(data) === state.description ? [] : [{ type: "NodeDescribed", data }];
      }
      case "Label":
        return [{ type: "NodeLabelled", data: { labels: command.labels } }];
      case "Drain":
        return state.drainedBy === undefined || command.overrides
          ? [{ type: "NodeDrained", data: command.drain }]
          : [];
      case "Resume": {
        const ends =
          state.drainedBy !== undefined && (command.by ?? state.drainedBy) === state.drainedBy;
        return ends ? [{ type: "NodeResumed", data: {} }] : [];
      }
      case "Remove":
        return [...down("revoked"), { type: "NodeRemoved", data: {} }];
    }
  },

  evolve(state, { type, data }) {
    switch (type) {
      case "NodeUp":
        return { ...state, up: true, downReason: undefined, dialect: data.dialect };
      case "NodeDown":
        return { ...state, up: false, downReason: data.reason };
      case "NodeDescribed":
        return { ...state, description: JSON.stringify(data) };
      case "NodeLabelled":
        return state;
      case "NodeDrained":
        return { ...state, drainedBy: data.by };
      case "NodeResumed":
        return { ...state, drainedBy: undefined };
      case "NodeRemoved":
        return { up: false };
    }
  },
};

/** Section 4.5: a node keeps its incarnation over a clean restart, and loses it in a crash. */
function upReason(
  { dialect, restarted }: { dialect: DialectName; restarted: boolean },
  state: NodeState,
): UpReason {
  if (state.dialect === undefined) return "joined";
  if (!restarted) return state.downReason === "shutdown" ? "clean_restart" : "heard_again";
  const keepsIncarnation = dialect === "muster" || dialect === "specification";
  return keepsIncarnation && dialect === state.dialect ? "crash" : "restart";
}
