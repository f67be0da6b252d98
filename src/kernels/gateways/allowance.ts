import { Injectable } from "@nestjs/common";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { Refusal } from "../../core/refusal";
import { RollingWindow } from "../domain/rolling-window";

export const WINDOW_SECONDS = 900;

/** Counts each user's requests and messages over a rolling window. Those that are refused count too. */
@Injectable()
export class Allowance {
  private readonly windows = new Map<string, RollingWindow>();
  readonly limit: number;

  constructor(settings: Settings) {
    this.limit = settings.kernels.rate_limit;
  }

  /** Returns how many are left. */
  spend({ actor }: Caller): number {
    const window = this.windows.get(actor) ?? new RollingWindow(WINDOW_SECONDS);
    this.windows.set(actor, window);
    const left = this.limit - window.add(Date.now());
    if (left >= 0) return left;
    throw new Refusal(
      "too_many",
      `Too many requests; the limit is ${this.limit} in ${WINDOW_SECONDS} seconds.`,
    );
  }
}
