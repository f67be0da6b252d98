import { EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { Committed } from "../../core/log-tail";
import { Sessions } from "../../core/sessions";
import { principalStreams } from "../domain/events";

/** A client whose rights have changed must authenticate again, even on an open connection. */
@EventsHandler(Committed)
export class CloseSessionsReactor implements IEventHandler<Committed> {
  constructor(private readonly sessions: Sessions) {}

  handle({ events }: Committed): void {
    for (const event of events) {
      if (!principalStreams.has(event)) continue;
      const id = principalStreams.idOf(event);
      switch (event.type) {
        case "TokenRevoked":
          this.sessions.close(id, event.data.id);
          break;
        case "PrincipalRevoked":
        case "PermissionsChanged":
        case "KeysChanged":
        case "AccessKeyIssued":
        case "SubjectsChanged":
          this.sessions.close(id);
          break;
        default:
      }
    }
  }
}
