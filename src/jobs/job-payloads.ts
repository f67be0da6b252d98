import type { Channel } from "../wire/node-protocol";

/** Everything that a job keeps outside the log lies under this key. `job` is `ORG/ID`. */
export const payloadsOf = (job: string): string => `job/${job}`;

export const inputsOf = (job: string): string => `${payloadsOf(job)}/inputs`;

export const outputOf = (job: string, node: string, channel: Channel): string =>
  `${payloadsOf(job)}/output/${node}/${channel}`;
