import { OperateCloudHandler } from "./commands/operate-cloud.command";
import { RecoverOperationHandler } from "./commands/recover-operation.command";
import { Operations } from "./operations";
import { ListAzureVmsHandler } from "./queries/list-azure-vms.query";
import { PingAzureHandler } from "./queries/ping-azure.query";
import { Subscriptions } from "./subscriptions";

/** What the server and `muster-gahp` share. It needs the event log, and no read model. */
export const AZURE_PROVIDERS = [
  Subscriptions,
  Operations,
  OperateCloudHandler,
  RecoverOperationHandler,
  ListAzureVmsHandler,
  PingAzureHandler,
];
