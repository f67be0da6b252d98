import { Controller } from "@nestjs/common";
import { ServerKeys } from "../../config/server-keys";
import { unscoped } from "../../core/events";
import { Route } from "../../core/http/route";
import { Conversations } from "../reactors/conversations";
import { OpenJobs } from "../reactors/open-jobs";

const ALIVE = { status: "it's alive" };

@Controller()
export class StatusController {
  constructor(
    private readonly keys: ServerKeys,
    private readonly openJobs: OpenJobs,
    private readonly conversations: Conversations,
  ) {}

  @Route("GET", "_status", { needs: "anyone", summary: "Say that the server is alive" })
  status() {
    return ALIVE;
  }

  /** A job's id opens nothing without a credential, and says nothing of its organisation. */
  @Route("GET", "pushy/_status", { needs: "anyone", summary: "Say so as Chef's server does" })
  shippedStatus() {
    return {
      ...ALIVE,
      incarnation_id: this.keys.installation,
      node_fsm_count: this.conversations.inContact,
      job_processes: this.openJobs.ids().map((id) => unscoped(id).name),
    };
  }
}
